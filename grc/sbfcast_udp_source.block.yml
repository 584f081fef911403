id: sbfcast_udp_source
label: SBF UDP Source
category: '[SBF Multicast]'
flags: [python]

parameters:
- id: address
  label: Address
  dtype: string
  default: udp://127.0.0.1:5000

inputs:
- domain: message
  id: taken
  optional: true

outputs:
- domain: message
  id: pdus

asserts:
- ${ 'Write the address as udp://HOST:PORT.' and (address.startswith(('udp://', 'rtp://'))) }

templates:
  imports: from gnuradio import sbfcast
  make: sbfcast.udp_source(${address})

documentation: |-
  Gives each datagram that arrives as a PDU. Its buffer takes the burst of a video's key frame, and it warns if the system drops any datagrams.

  pdus: to the SBF Transmitter's packets port, or to the SBF Stream Encoder.
  taken: from the SBF Transmitter, so that this block ends with it after finish().

  Address: udp://HOST:PORT, where HOST is an address of this computer, 0.0.0.0 for all of them, or a multicast group to join.

file_format: 1
