id: sbfcast_erasure_decoder
label: SBF Erasure Decoder
category: '[SBF Multicast]'
flags: [python]

parameters:
- id: output_dir
  label: Output Folder
  dtype: string
  default: ''
- id: overwrite
  label: Overwrite
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
- id: live
  label: Live Input
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part

inputs:
- domain: message
  id: packets

outputs:
- domain: message
  id: datagrams
  optional: true
- domain: message
  id: progress
  optional: true

asserts:
- ${ 'Overwrite must be True or False.' and overwrite in (False, True) }
- ${ 'There is nothing to overwrite without an output folder.' and (bool(output_dir) or not overwrite) }

templates:
  imports: from gnuradio import sbfcast
  make: sbfcast.erasure_decoder(${output_dir}, overwrite=${overwrite}, live=${live})

documentation: |-
  Rebuilds what an SBF File Encoder or SBF Stream Encoder sent, from whichever packets arrive. It may start at any time. The modem must drop damaged packets.

  packets: from the SBF Receiver's repair port.
  datagrams: a stream's, in order.
  progress: for the SBF Reporter, so that the designer knows who has the files.

  Output Folder: files are written there once their hash agrees, and never outside it. Leave it empty for streams alone.
  Overwrite: replace a file of the same name. Otherwise the new one gets a number.
  Live Input: give up a gap in a stream after a silence as long as its delay. Turn it off for a recording.

file_format: 1
