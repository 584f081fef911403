id: sbfcast_demapper
label: SBF Demapper
category: '[SBF Multicast]'
flags: [python]

parameters:
- id: modulation
  label: Modulation
  dtype: string
  default: qpsk
  options: [bpsk, qpsk, 16qam, 64qam, 256qam, 1024qam, 64nuc, 256nuc, 1024nuc]
  option_labels: [BPSK, QPSK, 16-QAM, 64-QAM, 256-QAM, 1024-QAM, 64 uneven, 256 uneven, 1024 uneven]

inputs:
- domain: stream
  dtype: complex
- domain: stream
  label: snr
  dtype: float

outputs:
- domain: stream
  label: llr
  dtype: float

asserts:
- ${ 'Choose Modulation from its list.' and modulation in ('bpsk', 'qpsk', '16qam', '64qam', '256qam', '1024qam', '64nuc', '256nuc', '1024nuc') }

templates:
  imports: from gnuradio import sbfcast
  make: sbfcast.demapper(${modulation})

documentation: |-
  Turns the combiner's symbols and SNRs into max-log LLRs for a FEC decoder. Positive means 1.

  The constellations have unit power. The first half of a symbol's bits sets I and the second half Q, Gray-coded from the lowest level up. BPSK is I alone.

file_format: 1
