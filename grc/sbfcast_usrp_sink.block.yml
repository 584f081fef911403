id: sbfcast_usrp_sink
label: SBF USRP Sink
category: '[SBF Multicast]'
flags: [python, throttle]

parameters:
-   id: antennas
    label: Antennas
    dtype: int
    default: '2'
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
    default: '0'
-   id: channels
    label: Channels
    dtype: int_vector
    default: '[]'
    hide: part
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
-   id: lead_time
    label: Lead time (s)
    category: Advanced radio
    dtype: real
    default: '0.05'
    hide: part

inputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ antennas }

outputs:
-   domain: message
    id: sound
    optional: true

asserts:
- ${ 'Antennas must be from 1 to 64.' and 1 <= antennas <= 64 }
- ${ 'Frequency cannot be negative.' and frequency >= 0 }
- ${ 'Sample Rate must be above 0.' and sample_rate > 0 }
- ${ 'Channels must be empty, or name one for each antenna.' and len(channels) in (0, antennas) }
- ${ 'Lead time must be above 0, and at most 1 s.' and 0 < lead_time <= 1 }

templates:
    imports: from gnuradio import sbfcast
    make: |-
        sbfcast.usrp_sink(
            ${antennas}, ${device}, ${frequency}, ${sample_rate}, ${gain}, channels=${channels},
            antenna=${antenna}, subdevice=${subdevice}, clock_source=${clock_source},
            time_source=${time_source}, lo_offset=${lo_offset}, lead_time=${lead_time})
    callbacks:
    - set_frequency(${frequency})
    - set_gain(${gain})

documentation: |-
    Sends the transmitter's streams from one or several USRPs, aligned in time and fixed in phase. It wraps the UHD sink, and adds a reference lock check, PPS alignment, timed tuning and timed bursts. After an underflow it starts a new timed burst on all devices.

    Set the transmitter's mode to continuous or burst. Connect "sound" to the transmitter's port of that name, so that a retune, a gain change or a restart is followed by a sounding.

    Device address: as for UHD, such as type=b200 or addr0=192.168.10.2,addr1=192.168.20.2. Several devices need an external clock source and time source. UHD cannot join B210s, so list those with semicolons, as in serial=A;serial=B. They share the antennas equally, in order, and both sources default to external.
    Frequency: while it is 0 the flowgraph refuses to start. Transmit only where you are licensed to, or into cables and attenuators.
    Sample rate: a rate that the device would change is refused.
    Channels: the device's channel for each antenna. Empty means 0, 1, 2 and so on, on each device.
    Lead time: how long before their time samples go to the radio. Late packets lengthen it, and lead_time() tells how far. For a quick closed loop, start at 0.005, and set the transmitter's Maxoutbuf to 2 ms of samples.

    counts() gives underflows, late_packets, sequence_errors and restarts.

file_format: 1
