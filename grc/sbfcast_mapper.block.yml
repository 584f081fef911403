id: sbfcast_mapper
label: SBF Mapper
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
  label: bits
  dtype: byte

outputs:
- domain: stream
  dtype: complex

asserts:
- ${ 'Choose Modulation from its list.' and modulation in ('bpsk', 'qpsk', '16qam', '64qam', '256qam', '1024qam', '64nuc', '256nuc', '1024nuc') }

templates:
  imports: from gnuradio import sbfcast
  make: sbfcast.mapper(${modulation})

documentation: |-
  Turns unpacked bits, one in each byte, into the symbols that the SBF Precoder takes and the SBF Demapper expects.

  The constellations have unit power. The first half of a symbol's bits sets I and the second half Q, Gray-coded from the lowest level up. BPSK is I alone.

file_format: 1
