id: sbfcast_design_subscriber
label: SBF Design Subscriber
category: '[SBF Multicast]'
flags: [python]

parameters:
- id: endpoint
  label: Endpoint
  dtype: string
  default: tcp://127.0.0.1:5601
- id: antennas
  label: Antennas (0 = any)
  dtype: int
  default: '0'
  hide: part
- id: waveform
  label: Designs For
  dtype: enum
  default: 'None'
  options: ['None', "'single-carrier'"]
  option_labels: [Any waveform, Single carrier]
  hide: part
- id: keys
  label: Key Folder
  dtype: string
  default: ''
  hide: part

outputs:
- domain: message
  id: design
- domain: message
  id: delivery
  optional: true

asserts:
- ${ 'Endpoint must be a ZMQ address.' and endpoint.startswith(('tcp://', 'ipc://')) }
- ${ 'Antennas must be from 1 to 64, or 0 for any.' and 0 <= antennas <= 64 }

templates:
  imports: from gnuradio import sbfcast
  make: sbfcast.design_subscriber(${endpoint}, antennas=${antennas}, keys=${keys}, waveform=${waveform})

documentation: |-
  Brings designs from an SBF Designer block or "sbfcast designer" to a transmitter, precoder or receiver. It gets the current design on connecting, and then each new one. Either end may start first, or restart.

  delivery: who has the files, for an SBF File Encoder.

  Endpoint: the designer's design endpoint.
  Antennas: designs of another size are counted and dropped.
  Designs For: with Single carrier, so are designs for OFDM.
  Key Folder: made by "sbfcast keygen"; needed if the designer has one.

  Like any message source, this block runs until the flowgraph is stopped.

file_format: 1
