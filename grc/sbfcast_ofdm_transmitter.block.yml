id: sbfcast_ofdm_transmitter
label: SBF OFDM Transmitter
category: '[SBF Multicast]'
flags: [python]

parameters:
- id: antennas
  label: Antennas
  dtype: int
  default: 2
- id: design
  label: Design
  dtype: raw
  default: None
- id: modulation
  label: Modulation
  dtype: string
  default: qpsk
  options: [bpsk, qpsk, 16qam, 64qam, 256qam, 1024qam, 64nuc, 256nuc, 1024nuc]
  option_labels: [BPSK, QPSK, 16-QAM, 64-QAM, 256-QAM, 1024-QAM, 64 uneven, 256 uneven, 1024 uneven]
- id: fec
  label: Code
  dtype: string
  default: ctc-1/3
  options: [ctc-1/3, ctc-1/2, ctc-2/3, ctc-3/4, cc, ldpc-1/5, ldpc-1/4, ldpc-1/3, ldpc-2/5, ldpc-4/9, ldpc-1/2, ldpc-5/9, ldpc-3/5, ldpc-5/8, ldpc-2/3, ldpc-7/10, ldpc-11/15, ldpc-3/4, ldpc-7/9, ldpc-4/5, ldpc-5/6]
  option_labels: [Turbo 1/3, Turbo 1/2, Turbo 2/3, Turbo 3/4, Convolutional 1/2, LDPC 1/5, LDPC 1/4, LDPC 1/3, LDPC 2/5, LDPC 4/9, LDPC 1/2, LDPC 5/9, LDPC 3/5, LDPC 5/8, LDPC 2/3, LDPC 7/10, LDPC 11/15, LDPC 3/4, LDPC 7/9, LDPC 4/5, LDPC 5/6]
- id: fft_size
  label: FFT Size
  dtype: int
  default: 256
  options: [128, 256, 512, 1024]
- id: prefix
  label: Prefix
  dtype: int
  default: 24
- id: amplitude
  label: Amplitude
  dtype: float
  default: 0.5
- id: mode
  label: Mode
  dtype: enum
  default: packed
  options: [packed, continuous, burst]
  option_labels: [Packed, Continuous, Burst]
- id: sounding_interval
  label: Sounding Interval
  dtype: int
  default: 400000
- id: pilot_period
  label: Pilot Period
  dtype: int
  default: 32
  options: [16, 32, 64, 128]
  hide: part
- id: pattern
  label: Test Pattern
  dtype: raw
  default: 0
  hide: ${ 'none' if pattern else 'part' }

inputs:
- domain: stream
  label: bytes
  dtype: byte
  optional: true
- domain: message
  id: packets
  optional: true
- domain: message
  id: coded
  optional: true
- domain: message
  id: design
  optional: true
- domain: message
  id: sound
  optional: true
- domain: message
  id: repair
  optional: true

outputs:
- domain: stream
  dtype: complex
  multiplicity: ${antennas}
- domain: message
  id: taken
  optional: true
- domain: message
  id: level
  optional: true
- domain: message
  id: pattern
  optional: true
  hide: ${ not pattern }

asserts:
- ${ 'Test Pattern must be a number of frames, or endless in quotes.' and (pattern == 'endless' or isinstance(pattern, int) and pattern >= 0) }
- ${ 'Antennas must be from 1 to 64.' and 1 <= antennas <= 64 }
- ${ 'The design is for another number of antennas.' and getattr(design, 'antennas', antennas) == antennas }
- ${ 'Choose Modulation from its list.' and modulation in ('bpsk', 'qpsk', '16qam', '64qam', '256qam', '1024qam', '64nuc', '256nuc', '1024nuc') }
- ${ 'Choose Code from its list.' and fec in ('ctc-1/3', 'ctc-1/2', 'ctc-2/3', 'ctc-3/4', 'cc', 'ldpc-1/5', 'ldpc-1/4', 'ldpc-1/3', 'ldpc-2/5', 'ldpc-4/9', 'ldpc-1/2', 'ldpc-5/9', 'ldpc-3/5', 'ldpc-5/8', 'ldpc-2/3', 'ldpc-7/10', 'ldpc-11/15', 'ldpc-3/4', 'ldpc-7/9', 'ldpc-4/5', 'ldpc-5/6') }
- ${ 'Choose FFT Size from its list.' and fft_size in (128, 256, 512, 1024) }
- ${ 'The prefix must be an even number of samples, from 10 to half the FFT.' and 10 <= prefix <= min(fft_size // 2, 510) and prefix % 2 == 0 }
- ${ 'Amplitude cannot be negative.' and amplitude >= 0 }
- ${ 'Sounding Interval must be positive, or 0 for never.' and sounding_interval >= 0 }
- ${ 'Pilot Period is 16, 32, 64 or 128.' and (pilot_period in (16, 32, 64, 128)) }

templates:
  imports: from gnuradio import sbfcast
  make: >-
    sbfcast.ofdm_transmitter(${antennas}, ${design}, ${modulation}, ${fec}, ${fft_size}, ${prefix},
    ${amplitude}, '${mode}', ${sounding_interval}, ${pilot_period}, pattern=${pattern})
  callbacks:
  - set_design(${design})
  - set_modulation(${modulation})
  - set_fec(${fec})
  - set_layout(${fft_size}, ${prefix}, ${pilot_period})
  - set_amplitude(${amplitude})
  - set_sounding_interval(${sounding_interval})

documentation: |-
  Sends data from N antennas by OFDM, for channels wider than about 2 MHz. The signal fills 13/16 of the sample rate.

  bytes: a stream, cut into packets. The block ends when the stream does.
  packets: PDUs of up to 2048 bytes.
  coded: PDUs of unpacked bits from an encoder of your own. The receiver gives their LLRs.
  design: switches design at the next frame.
  sound: any message makes the next frame a sounding frame.
  repair: PDUs from an SBF File Encoder or SBF Stream Encoder.
  taken: back-pressure. How many PDUs have just left the queue.
  level: for an SBF Reporter, which tells the designer.
  pattern: for the same reporter, which tells an experiment.

  Design: None for open loop, the result of sbfcast.make_design, or a file name in quotes. It may have a factor for each band.

  Prefix: in samples. The first 10 shape the spectrum, and the rest hold echoes and skew: 24 holds 700 ns at 20 MS/s. For a longer one, raise the FFT Size too. Receivers read both from each frame.

  Pilot Period: each subcarrier has two pilots in so many symbols. 64 saves 3% in a still room, and 16 follows fast motion.

  Amplitude: the RMS of all antennas together. It is reduced where an antenna would clip, whatever the modulation.

  Mode: Packed makes samples only while there is data. Continuous fills the gaps with idle frames. Burst is Packed with tx_sob and tx_eob tags.

  Sounding Interval: samples between the frames from which receivers measure each antenna's channel. 0 is never; a closed loop needs them, and the default costs 2%.

  Test Pattern: how many frames of it to send in place of data, or 'endless'. 0 is none.

file_format: 1
