id: sbfcast_udp_source
label: SBF UDP Source
category: '[SBF Multicast]'
flags: [python]

parameters:
- id: address
  label: Address
  dtype: string
  default: udp://127.0.0.1:5000
- id: max_delay
  label: Max Delay (s)
  dtype: float
  default: '0'

inputs:
- domain: message
  id: taken
  optional: true

outputs:
- domain: message
  id: pdus

asserts:
- ${ 'Write the address as udp://HOST:PORT.' and (address.startswith(('udp://', 'rtp://'))) }
- ${ 'Max Delay must be from 0, for none, to 3600 s.' and 0 <= max_delay <= 3600 }

templates:
  imports: from gnuradio import sbfcast
  make: sbfcast.udp_source(${address}, ${max_delay})

documentation: |-
  Gives each datagram that arrives as a PDU. Its buffer takes the burst of a video's key frame, and it warns if the system drops any datagrams.

  pdus: to the SBF Transmitter's packets port, or to the SBF Stream Encoder.
  taken: from the SBF Transmitter, so that this block ends with it after finish().

  Address: udp://HOST:PORT, where HOST is an address of this computer, 0.0.0.0 for all of them, or a multicast group to join.
  Max Delay: the SBF Transmitter drops a datagram that has waited this long for its frame, and counts it as expired. With 0 none is dropped, and a stream that is faster than the link lags more and more.

file_format: 1
