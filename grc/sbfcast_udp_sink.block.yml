id: sbfcast_udp_sink
label: SBF UDP Sink
category: '[SBF Multicast]'
flags: [python]

parameters:
- id: address
  label: Address
  dtype: string
  default: udp://127.0.0.1:5002

inputs:
- domain: message
  id: pdus

asserts:
- ${ 'Write the address as udp://HOST:PORT.' and (address.startswith(('udp://', 'rtp://'))) }

templates:
  imports: from gnuradio import sbfcast
  make: sbfcast.udp_sink(${address})

documentation: |-
  Sends each PDU as a datagram. If the network is down it warns, counts what is lost, and goes on when the network is back.

  pdus: from the SBF Receiver's packets port, or from the SBF Erasure Decoder's datagrams port.

  Address: udp://HOST:PORT, where HOST may also be a multicast group or a broadcast address.

file_format: 1
