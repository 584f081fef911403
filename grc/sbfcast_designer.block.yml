id: sbfcast_designer
label: SBF Designer
category: '[SBF Multicast]'
flags: [python]

parameters:
- id: channels
  label: Channels (M x N)
  dtype: raw
  default: 'None'
- id: waveform
  label: Waveform
  dtype: enum
  default: "'single-carrier'"
  options: ["'single-carrier'", "'ofdm'"]
  option_labels: [Single carrier, OFDM]
  hide: ${ 'none' if 'ofdm' in str(waveform) else 'part' }
- id: bands
  label: Bands
  dtype: raw
  default: 'None'
  hide: ${ 'part' if 'ofdm' in str(waveform) or bands else 'all' }
- id: spacing
  label: Subcarrier Spacing
  dtype: raw
  default: 'None'
  hide: ${ 'part' if 'ofdm' in str(waveform) or spacing else 'all' }
- id: antennas
  label: Antennas (0 = any)
  dtype: int
  default: '0'
  hide: part
- id: scheme
  label: Scheme
  dtype: string
  default: auto
  options: [auto, beamforming, alamouti, sbf-gaussian, sbf-elliptic, sbf-bingham,
    sbf-alamouti-gaussian, sbf-alamouti-elliptic, sbf-alamouti-bingham, sbf-alamouti-orthogonal,
    open-loop, sbf-alamouti-codebook]
- id: power_db
  label: Power (dB)
  dtype: real
  default: '3.0'
  hide: ${ 'part' if channels is None else 'none' }
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
- id: refine
  label: Refine
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: antenna_limit
  label: Antenna Limit
  dtype: raw
  default: 'None'
  hide: part
- id: codebook_size
  label: Codebook Size
  dtype: raw
  default: 'None'
  hide: part
- id: rate_control
  label: Rate Control
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['Off', 'On']
  hide: ${ 'none' if rate_control else 'part' }
- id: margin_db
  label: Margin (dB)
  dtype: raw
  default: 'None'
  hide: ${ 'part' if rate_control else 'all' }
- id: min_snr_db
  label: Least SNR (dB)
  category: Users
  dtype: real
  default: '0.0'
  hide: part
- id: interval
  label: Redesign Interval (s)
  category: Users
  dtype: real
  default: '0.1'
  hide: part
- id: moving_interval
  label: While Users Move (s)
  category: Users
  dtype: real
  default: '0.0'
  hide: part
- id: fixed_sounding
  label: Sounding
  category: Users
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [Follows the motion, Fixed]
  hide: ${ 'none' if fixed_sounding else 'part' }
- id: expiry
  label: Expiry (s)
  category: Users
  dtype: real
  default: '5.0'
  hide: part
- id: max_users
  label: Most Users
  category: Users
  dtype: int
  default: '4096'
  hide: part
- id: save_channels
  label: Save Channels
  category: Users
  dtype: file_save
  default: ''
  hide: ${ 'none' if save_channels else 'part' }
- id: warn_after
  label: Warn After (s)
  category: Users
  dtype: real
  default: '5.0'
  hide: part
- id: design_endpoint
  label: Design Endpoint
  category: Network
  dtype: string
  default: tcp://127.0.0.1:5601
  hide: part
- id: report_endpoint
  label: Report Endpoint
  category: Network
  dtype: string
  default: tcp://127.0.0.1:5602
  hide: part
- id: keys
  label: Key Folder
  category: Network
  dtype: string
  default: ''
  hide: part
- id: allow_scheme_change
  label: Remote Dashboards
  category: Network
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [Only watch, May change the scheme]
  hide: ${ 'none' if allow_scheme_change else 'part' }

inputs:
- domain: message
  id: channel
  optional: true

outputs:
- domain: message
  id: design
  optional: true
- domain: message
  id: status
  optional: true

asserts:
- ${ 'Antennas must be from 1 to 64, or 0 for any.' and 0 <= antennas <= 64 }
- ${ 'Seed must be from 0 to 2^32 - 1.' and 0 <= seed < 2**32 }
- ${ 'Antenna Limit must be a share of the power, or None.' and (antenna_limit is None or 0 < antenna_limit <= 1) }
- ${ 'Codebook Size must be from 1 to 32, or None.' and (codebook_size is None or 1 <= codebook_size <= 32) }
- ${ 'Bands must be None, or with OFDM from 1 to 64.' and (bands is None or ('ofdm' in str(waveform) and 1 <= bands <= 64)) }
- ${ 'Subcarrier Spacing must be None, or with OFDM a share of the sample rate.' and (spacing is None or ('ofdm' in str(waveform) and 0 < spacing <= 1)) }
- ${ 'Margin must be 0 or more, or None to have it learned.' and (margin_db is None or margin_db >= 0) }
- ${ 'Redesign Interval cannot be negative.' and interval >= 0 }
- ${ 'The interval while users move cannot be negative.' and moving_interval >= 0 }
- ${ 'Expiry must be 1 s or more.' and expiry >= 1 }
- ${ 'Most Users must be 1 or more.' and max_users >= 1 }
- ${ 'Warn After must be a time in seconds, or 0 for never.' and 0 <= warn_after <= 1e6 }
- ${ 'Design Endpoint must be a ZMQ address, or empty.' and (design_endpoint == '' or design_endpoint.startswith(('tcp://', 'ipc://'))) }
- ${ 'Report Endpoint must be a ZMQ address, or empty.' and (report_endpoint == '' or report_endpoint.startswith(('tcp://', 'ipc://'))) }
- ${ 'A dashboard needs a Report Endpoint to change the scheme.' and (report_endpoint != '' or not allow_scheme_change) }

templates:
  imports: from gnuradio import sbfcast
  make: |-
    sbfcast.designer(
        ${channels}, antennas=${antennas}, scheme=${scheme}, power_db=${power_db}, seed=${seed},
        refine=${refine}, antenna_limit=${antenna_limit}, design_endpoint=${design_endpoint},
        report_endpoint=${report_endpoint}, keys=${keys}, min_snr_db=${min_snr_db} or None,
        rate_control=${rate_control}, margin_db=${margin_db}, interval=${interval},
        expiry=${expiry}, max_users=${max_users}, codebook_size=${codebook_size},
        waveform=${waveform}, bands=${bands}, spacing=${spacing}, save_channels=${save_channels},
        moving_interval=${moving_interval}, fixed_sounding=${fixed_sounding},
        warn_after=${warn_after}, allow_scheme_change=${allow_scheme_change})
  callbacks:
  - set_channels(${channels})
  - set_scheme(${scheme})
  - set_power_db(${power_db})
  - set_min_snr_db(${min_snr_db} or None)
  - set_margin_db(${margin_db})

documentation: |-
  Designs transmit weights that maximise the worst user's rate, on a thread of its own. Each design goes to the design port and over ZMQ, where a late subscriber also gets it.

  Channels: None designs from the reports of SBF Reporter blocks. A matrix, users by antennas, is used in their place, as is one sent to the channel port (a vector of rows, or a complex vector or PDU of the rows end to end).
  Scheme: one from the list, or type your own: /path/mine.py:design for a function design(H, power_db), or a design file.
  Waveform: that of the transmitter and receivers. Reports of the other are counted and dropped.
  Bands: for OFDM, 1 to 64, or None for the fewest that come close to the capacity.
  Subcarrier Spacing: for OFDM, Channels may have a third axis of frequencies, this share of the sample rate apart.
  Power: the transmit power for such a matrix. Reports already include it.
  Refine: improve fixed weights by local ascent. Without it they are the paper's.
  Antenna Limit: the largest share of the power on one antenna, or None.
  Codebook Size: the number of pairs in sbf-alamouti-codebook, or None for the best for the receiver.
  Rate Control: also set the transmitter's modulation and code, with Margin to spare. With
  None the margin is learned. The LDPC modes need a reporter on the transmitter's level port.
  Least SNR: the weakest reporting users are left out, and named, until the rest can have this. 0 stands for what the slowest mode in use needs.
  Redesign Interval, While Users Move: the least time between two designs, in a still room and otherwise.
  Sounding: whether to ask the transmitter to sound more often while that pays, and half as often while all is still.
  Expiry: a user that sends no report for this long is forgotten.
  Warn After: if no report has come by then, the designer says so in the console. 0 is never.
  Save Channels: a .npy file to which each reported channel is added, with its time and its user's name.
  Endpoints: where to bind. Leave one empty for no socket.
  Key Folder: made by "sbfcast keygen". Use one whenever an endpoint is not on loopback.
  Remote Dashboards: whether "sbfcast dashboard" may choose a built-in scheme, or the one that this block started with.

  The status port carries a dict of users, snr_db, left_out, moving, staleness, loop_delay, eigenvalues, rate_bits, capacity_bits, counts and more.

  The sockets work with no port connected. Once one is, then like any message source this block runs until the flowgraph is stopped.

file_format: 1
