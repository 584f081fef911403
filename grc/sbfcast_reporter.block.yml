id: sbfcast_reporter
label: SBF Reporter
category: '[SBF Multicast]'
flags: [python]

parameters:
- id: endpoint
  label: Endpoint
  dtype: string
  default: tcp://127.0.0.1:5602
- id: user
  label: User Name
  dtype: string
  default: ''
  hide: ${ 'none' if user else 'part' }
- id: keys
  label: Key Folder
  dtype: string
  default: ''
  hide: part
- id: sample_rate
  label: Tx Sample Rate
  dtype: raw
  default: None
  hide: part

inputs:
- domain: message
  id: frames
  optional: true
- domain: message
  id: sounding
  optional: true
- domain: message
  id: progress
  optional: true
- domain: message
  id: level
  optional: true
- domain: message
  id: pattern
  optional: true

asserts:
- ${ 'Endpoint must be a ZMQ address.' and endpoint.startswith(('tcp://', 'ipc://')) }
- ${ 'User Name may have up to 64 letters, digits and a few signs, without spaces.' and len(user) <= 64 and user.isascii() and all(c.isalnum() or c in '_.:@/-' for c in user) }

templates:
  imports: from gnuradio import sbfcast
  make: sbfcast.reporter(${endpoint}, user=${user}, keys=${keys}, sample_rate=${sample_rate})

documentation: |-
  Averages a receiver's channel soundings, and reports the result to a designer over ZMQ after each one. The average shortens under fading, and restarts by itself after a jump such as a retune.

  Connect the receiver's sounding port, and give the transmitter a sounding interval. Connect the frames port too: from it the designer learns the loop's delay, the losses and the measured SNR. The progress port, from an SBF Erasure Decoder, adds how much of the file is here.

  At a transmitter, connect the level port. The designer then knows how far each design and modulation is backed off.

  For an experiment, connect the pattern port too, at the transmitter and at each receiver.

  Endpoint: the designer's report endpoint.
  User Name: unique in the group; up to 64 letters, digits or _.:@/-. If empty, it is made from host and process.
  Key Folder: made by "sbfcast keygen"; needed if the designer has one.
  Tx Sample Rate: a transmitter's, for the designer's status, or None.

file_format: 1
