id: sbfcast_combiner
label: SBF Combiner
category: '[SBF Multicast]'
flags: [python]

parameters:
- id: design
  label: Design
  dtype: raw
  default: sbfcast.make_design([[1, 0], [0, 1]], 'sbf-elliptic')
- id: channel
  label: Channel (h F)
  dtype: complex_vector
  default: '[1, 0]'
- id: noise
  label: Noise Power
  dtype: float
  default: 1.0
- id: frame_length
  label: Frame Length
  dtype: int
  default: 1440

inputs:
- domain: stream
  dtype: complex
- domain: message
  id: design
  optional: true
- domain: message
  id: channel
  optional: true

outputs:
- domain: stream
  dtype: complex
- domain: stream
  label: snr
  dtype: float
  optional: true

asserts:
- ${ 'The noise power must be above 0.' and noise > 0 }
- ${ 'The channel is g = h F, so it needs an entry for each column of F.' and (not hasattr(design, 'factor') or len(channel) == design.factor.shape[1]) }
- ${ 'Frame Length must be an even number, 2 or more.' and frame_length >= 2 and frame_length % 2 == 0 }

templates:
  imports: from gnuradio import sbfcast
  make: sbfcast.combiner(${design}, ${channel}, ${noise}, ${frame_length})
  callbacks:
  - set_design(${design})
  - set_channel(${channel})
  - set_noise(${noise})

documentation: |-
  Draws the precoder's weights again from the seed, and combines coherently. It gives each symbol's estimate and its SNR, as a power ratio.

  The input is one sample a symbol, already synchronised. For raw samples, use the SBF Receiver.

  Channel: g = h F, one entry for each column of the design's factor, such as list(h @ (design).factor); GRC needs the brackets to see the variable. The channel port takes the same as a complex vector or PDU.

  Changes take effect at the next frame. A stream tag "frame" starts the frame whose number it holds.

file_format: 1
