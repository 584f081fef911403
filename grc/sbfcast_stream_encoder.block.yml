id: sbfcast_stream_encoder
label: SBF Stream Encoder
category: '[SBF Multicast]'
flags: [python]

parameters:
- id: repair
  label: Repair Share
  dtype: float
  default: '0.5'
- id: delay
  label: Delay (s)
  dtype: float
  default: '0.2'
- id: packet_bytes
  label: Packet Size
  dtype: int
  default: '350'
  hide: part

inputs:
- domain: message
  id: datagrams

outputs:
- domain: message
  id: packets

asserts:
- ${ 'Repair Share must be from 0 to 10.' and 0 <= repair <= 10 }
- ${ 'Delay must be from 0.02 to 5 s.' and 0.02 <= delay <= 5 }
- ${ 'Packet Size must be from 62 to 2048 bytes.' and 62 <= packet_bytes <= 2048 }

templates:
  imports: from gnuradio import sbfcast
  make: sbfcast.stream_encoder(${repair}, ${delay}, packet_bytes=${packet_bytes})

documentation: |-
  Protects live datagrams with a RaptorQ erasure code, as PDUs for any packet modem. Each datagram goes out at once, and repair packets follow each group. The SBF Erasure Decoder gives the datagrams back, in order.

  packets: to the SBF Transmitter's repair port.

  Repair Share: rounded up to whole datagrams in each group. The link must carry the stream and this share more.
  Delay: the longest that a datagram waits for its repair. A longer one mends more for the same share.
  Packet Size: the most bytes in a PDU; longer datagrams are cut up. 350 suits the SBF Transmitter.

file_format: 1
