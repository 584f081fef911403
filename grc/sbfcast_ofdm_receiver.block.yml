id: sbfcast_ofdm_receiver
label: SBF OFDM Receiver
category: '[SBF Multicast]'
flags: [python]

parameters:
- id: design
  label: Design
  dtype: raw
  default: None
- id: only_known
  label: Only Known Designs
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
- id: max_offset
  label: Max Carrier Offset
  dtype: float
  default: 0.03
- id: shift
  label: Shift
  dtype: float
  default: 0
  hide: ${ 'none' if shift else 'part' }
- id: mirrored
  label: Mirrored Spectrum
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if str(mirrored) == 'True' else 'part' }
- id: threads
  label: Threads
  dtype: int
  default: 0
  hide: part
- id: warn_after
  label: Warn After (s)
  dtype: float
  default: 3.0
  hide: part
- id: pattern
  label: Test Pattern
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if str(pattern) == 'True' else 'part' }

inputs:
- domain: stream
  dtype: complex
- domain: message
  id: design
  optional: true

outputs:
- domain: stream
  label: bytes
  dtype: byte
  optional: true
- domain: message
  id: packets
  optional: true
- domain: message
  id: llrs
  optional: true
- domain: message
  id: symbols
  optional: true
- domain: message
  id: frames
  optional: true
- domain: message
  id: sounding
  optional: true
- domain: message
  id: repair
  optional: true
- domain: message
  id: pattern
  optional: true
  hide: ${ str(pattern) != 'True' }

asserts:
- ${ 'Max Carrier Offset must be from 0 to 0.25; it is a fraction, not in Hz.' and 0 <= max_offset <= 0.25 }
- ${ 'Shift is a fraction of the sample rate, from -0.5 to 0.5.' and -0.5 <= shift <= 0.5 }
- ${ 'Threads must be from 1 to 16, or 0 to suit the cores.' and 0 <= threads <= 16 }
- ${ 'Warn After must be a time in seconds, or 0 for never.' and 0 <= warn_after <= 1e6 }

templates:
  imports: from gnuradio import sbfcast
  make: >-
    sbfcast.ofdm_receiver(${design}, ${only_known}, ${max_offset}, ${shift}, ${mirrored},
    ${threads}, ${warn_after}, ${pattern})
  callbacks:
  - set_design(${design})
  - set_tuning(${shift}, ${mirrored})

documentation: |-
  Finds and decodes OFDM frames in one antenna's raw samples, at the transmitter's sample rate and any level. Put no AGC or loop before it.

  bytes, packets: the payloads that passed their CRC.
  llrs: each frame's LLRs, for a decoder of your own. Positive means 1.
  symbols: each frame's equalised symbols, for a constellation sink in message mode.
  frames: a report on each frame, with its SNR, offsets, EVM and channel.
  sounding: each antenna's channel at 52 frequencies, for the SBF Reporter.
  repair: erasure-coded packets, for the SBF Erasure Decoder. They appear on no other port.
  pattern: the test pattern's counts, for the SBF Reporter, which tells an experiment.

  Each frame describes itself, with its FFT size and prefix, so Design may stay None. With Only Known Designs, frames are refused unless their design was given here or on the design port.

  Max Carrier Offset: as a fraction of the sample rate. The search takes time in proportion.

  Shift: where the signal lies in the input, as a fraction of the sample rate, such as 100e3/samp_rate for a radio tuned 100 kHz below it.

  Mirrored Spectrum: for samples with I and Q swapped. Shift is then still as a spectrum display of the input shows it.

  Threads: how many share the decoding; 0 is one for each core, up to 3. The results are the same. With many receivers on one computer, 1 is fastest.

  Warn After: if no frame has come by then, the receiver says so in the console. 0 is never.

  Test Pattern: count bit and codeword errors against the transmitter's pattern, in place of giving packets. The counts are on the frames port, and an SBF Frame Logger writes them to a file.

file_format: 1
