id: sbfcast_frame_logger
label: SBF Frame Logger
category: '[SBF Multicast]'
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_save
  default: frames.csv

inputs:
- domain: message
  id: frames

asserts:
- ${ 'File must have a name.' and len(path) > 0 }

templates:
  imports: from gnuradio import sbfcast
  make: sbfcast.frame_logger(${path})

documentation: |-
  Writes a row of a CSV file for each frame that a receiver hears: its number, scheme, mode, SNR, offsets and losses. With the receiver's Test Pattern on, a row also has the bit errors before and after decoding.

  frames: from the receiver's frames port.

  File: it is replaced when the flowgraph is made.

file_format: 1
