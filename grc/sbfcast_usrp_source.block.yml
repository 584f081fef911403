id: sbfcast_usrp_source
label: SBF USRP Source
category: '[SBF Multicast]'
flags: [python, throttle]

parameters:
-   id: device
    label: Device address
    dtype: string
    default: ''
-   id: frequency
    label: Frequency (Hz)
    dtype: real
    default: '0'
-   id: sample_rate
    label: Sample rate
    dtype: real
    default: 1e6
-   id: gain
    label: Gain (dB)
    dtype: real
    default: '20'
-   id: channels
    label: Channels
    dtype: int_vector
    default: '[0]'
-   id: antenna
    label: Antenna port
    dtype: string
    default: ''
    hide: part
-   id: subdevice
    label: Subdevices
    category: Advanced radio
    dtype: string
    default: ''
    hide: part
-   id: clock_source
    label: Clock source
    dtype: string
    default: ''
    options: ['', internal, external, gpsdo, mimo]
    option_labels: [Default, Internal, External, GPSDO, MIMO cable]
    hide: part
-   id: time_source
    label: Time source
    dtype: string
    default: ''
    options: ['', internal, external, gpsdo, mimo]
    option_labels: [Default, Internal, External, GPSDO, MIMO cable]
    hide: part
-   id: lo_offset
    label: LO offset (Hz)
    category: Advanced radio
    dtype: real
    default: '0'
    hide: part

outputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ len(channels) }

asserts:
- ${ 'Frequency cannot be negative.' and frequency >= 0 }
- ${ 'Sample Rate must be above 0.' and sample_rate > 0 }
- ${ 'Channels must name at least one, and none twice.' and len(set(channels)) == len(channels) > 0 }

templates:
    imports: from gnuradio import sbfcast
    make: |-
        sbfcast.usrp_source(
            ${device}, ${frequency}, ${sample_rate}, ${gain}, channels=${channels},
            antenna=${antenna}, subdevice=${subdevice}, clock_source=${clock_source},
            time_source=${time_source}, lo_offset=${lo_offset})
    callbacks:
    - set_frequency(${frequency})
    - set_gain(${gain})

documentation: |-
    Receives from a USRP. It wraps the UHD source, refuses settings that the device would change, checks the reference lock and counts overflows.

    Device address: as for UHD, such as type=b200 or serial=31A5F2C.
    Frequency: the transmitter's. While it is 0 the flowgraph refuses to start.
    Sample rate: the receiver block takes 2 samples a symbol.
    Channels: one output for each. A two-channel radio can serve two users, with a receiver block on each output.

    counts() gives overflows and lost_samples.

file_format: 1
