id: sbfcast_file_encoder
label: SBF File Encoder
category: '[SBF Multicast]'
flags: [python]

parameters:
- id: path
  label: File or Folder
  dtype: file_open
- id: more_paths
  label: More Paths
  dtype: raw
  default: '[]'
  hide: ${ 'none' if more_paths else 'part' }
- id: repair
  label: Repair
  dtype: raw
  default: '"endless"'
- id: packet_bytes
  label: Packet Size
  dtype: int
  default: '350'
  hide: part
- id: window
  label: Window
  dtype: int
  default: '4096'
  hide: part
- id: send_eof
  label: End With EOF
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part

inputs:
- domain: message
  id: taken
- domain: message
  id: delivery
  optional: true

outputs:
- domain: message
  id: packets

asserts:
- ${ 'Repair must be a share from 0 to 100, or endless.' and (repair == 'endless' or 0 <= repair <= 100) }
- ${ 'Packet Size must be from 62 to 2048 bytes.' and 62 <= packet_bytes <= 2048 }
- ${ 'Window must be 1 packet or more.' and window >= 1 }

templates:
  imports: from gnuradio import sbfcast
  make: >-
    sbfcast.file_encoder([${path}, *${more_paths}], ${repair}, packet_bytes=${packet_bytes},
    window=${window}, send_eof=${send_eof})

documentation: |-
  Sends files under a RaptorQ erasure code, as PDUs for any packet modem. The SBF Erasure Decoder rebuilds them from whichever packets arrive.

  packets: to the SBF Transmitter's repair port.
  taken: back-pressure, from the transmitter's port of that name. A number says that so many PDUs have left the modem's queue, and any other message that one has.
  delivery: from an SBF Design Subscriber. It ends an endless carousel once every reporting user has the files.

  Repair: the share of extra packets, such as 0.2, or "endless" in quotes.
  Packet Size: the most bytes in a PDU. 350 suits the SBF Transmitter.
  Window: how many PDUs may wait in the modem.
  End With EOF: this ends the SBF Transmitter. Turn it off for other modems.

file_format: 1
