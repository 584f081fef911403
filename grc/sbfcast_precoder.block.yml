id: sbfcast_precoder
label: SBF Precoder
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
  default: sbfcast.make_design([[1, 0], [0, 1]], 'sbf-elliptic')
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

outputs:
- domain: stream
  dtype: complex
  multiplicity: ${antennas}

asserts:
- ${ 'Antennas must be from 1 to 64.' and 1 <= antennas <= 64 }
- ${ 'The design is for another number of antennas.' and getattr(design, 'antennas', antennas) == antennas }
- ${ 'Frame Length must be an even number, 2 or more.' and frame_length >= 2 and frame_length % 2 == 0 }

templates:
  imports: from gnuradio import sbfcast
  make: sbfcast.precoder(${design}, ${frame_length})
  callbacks:
  - set_design(${design})

documentation: |-
  Sends one symbol stream from N antennas, with new weights for each symbol or Alamouti pair. Unit-power symbols give unit total power.

  Design: the result of sbfcast.make_design, or the name of a design file in quotes. A new one, here or on the design port, takes effect at the next frame.

  Frame Length: the symbols in a frame, the same as in the combiner. Frames count from 0. A stream tag "frame" starts the frame whose number it holds.

file_format: 1
