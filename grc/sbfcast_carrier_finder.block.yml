id: sbfcast_carrier_finder
label: SBF Carrier Finder
category: '[SBF Multicast]'
flags: [python]

parameters:
- id: sample_rate
  label: Input Sample Rate
  dtype: real
  default: 2e6
- id: symbol_rate
  label: Symbol Rate
  dtype: real
  default: 500e3
- id: shift
  label: Expected Shift (Hz)
  dtype: real
  default: '0'
- id: reach
  label: Search Range (Hz)
  dtype: real
  default: 250e3
- id: waveform
  label: Waveform
  dtype: string
  default: single-carrier
  options: [single-carrier, ofdm]
  option_labels: [Single carrier, OFDM]
  hide: part

inputs:
- domain: stream
  dtype: complex
- domain: message
  id: frames

outputs:
- domain: stream
  dtype: complex

asserts:
- ${ 'A symbol needs two samples or more, or one with OFDM.' and sample_rate >= symbol_rate * (1 if waveform == 'ofdm' else 2) > 0 }
- ${ 'Expected Shift must be within half the sample rate.' and abs(shift) <= sample_rate / 2 }
- ${ 'Search Range cannot be negative.' and reach >= 0 }

templates:
  imports: from gnuradio import sbfcast
  make: sbfcast.carrier_finder(${sample_rate}, ${symbol_rate}, ${shift}, ${reach}, ${waveform})

documentation: |-
  Goes between a radio and the receiver. It takes samples at any rate, removes DC, finds the carrier, and gives the receiver its own rate, centred.

  frames: connect the receiver's port of that name. The search rests while frames come, and starts again when they stop. The samples in which it finds the carrier are given again, so the first frame is not lost.

  Symbol Rate: the transmitter's sample rate over its samples a symbol. For OFDM, the transmitter's sample rate.
  Expected Shift: the carrier less the radio's centre frequency. Tune a radio with a DC spike aside.
  Search Range: either side of that. A crystal error of 100 ppm is 100e-6 times the frequency.

  shift() gives the carrier's place as it is now known.

file_format: 1
