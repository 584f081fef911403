id: sbfcast_channel
label: Multicast Channel
category: '[SBF Multicast]'
flags: [python]

parameters:
-   id: matrix
    label: Matrix H
    dtype: raw
    default: '[[1, 0.5j], [0.5, -1]]'
-   id: power_db
    label: Power P (dB)
    dtype: real
    default: '10.0'
-   id: reference
    label: Input RMS
    dtype: real
    default: '0.5'
-   id: waveform
    label: Waveform
    dtype: enum
    default: "'single-carrier'"
    options: ["'single-carrier'", "'ofdm'"]
    option_labels: [Single carrier, OFDM]
    hide: ${ 'none' if 'ofdm' in str(waveform) else 'part' }
-   id: spacing
    label: Subcarrier Spacing
    dtype: raw
    default: None
    hide: ${ 'none' if spacing else 'part' }
-   id: frequencies
    label: Subcarrier Frequencies
    dtype: raw
    default: None
    hide: part
-   id: doppler
    label: Doppler
    dtype: raw
    default: None
    hide: part
-   id: samples_per_symbol
    label: Samples/Symbol
    dtype: real
    default: '2'
    hide: ${ 'all' if 'ofdm' in str(waveform) else 'none' }
-   id: preset
    label: Impairments
    dtype: enum
    default: "'none'"
    options: ["'none'", "'lab'", "'office'"]
    option_labels: [Noise only, Lab, Office]
-   id: settings
    label: Settings
    dtype: raw
    default: '{}'
    hide: ${ 'none' if settings else 'part' }
-   id: covariance
    label: Transmit Covariance
    dtype: raw
    default: None
    hide: part
-   id: seed
    label: Seed
    dtype: int
    default: '0'
    hide: part

inputs:
-   label: tx
    domain: stream
    dtype: complex
    multiplicity: ${ len(matrix[0]) }

outputs:
-   label: user
    domain: stream
    dtype: complex
    multiplicity: ${ len(matrix) }

asserts:
- ${ 'Matrix H needs a column for each of 1 to 64 antennas.' and 1 <= len(matrix[0]) <= 64 }
- ${ 'The rows of Matrix H must be equally long.' and all(len(row) == len(matrix[0]) for row in matrix) }
- ${ 'Power P must be from -200 to 200 dB.' and -200 <= power_db <= 200 }
- ${ 'Input RMS must be above 0.' and reference > 0 }
- ${ 'Samples/Symbol must be 1 or more, and with impairments 2 or more.' and samples_per_symbol >= (1 if 'none' in str(preset) or 'ofdm' in str(waveform) else 2) }
- ${ 'Settings must be a dict.' and isinstance(settings, dict) }
- ${ 'Seed must be from 0 to 2^32 - 1.' and 0 <= seed < 2**32 }

templates:
    imports: from gnuradio import sbfcast
    make: |-
        sbfcast.channel(
            ${matrix},
            power_db=${power_db},
            reference=${reference},
            seed=${seed},
            samples_per_symbol=${samples_per_symbol},
            impairments={'preset': ${preset}, 'doppler': ${doppler}, **${settings}},
            covariance=${covariance},
            waveform=${waveform},
            spacing=${spacing},
            frequencies=${frequencies})
    callbacks:
    - set_power_db(${power_db})
    - set_reference(${reference})
    - set_matrix(${matrix})
    - set_doppler(${doppler})

documentation: |-
    A simulated channel from N antennas to M users: y = sqrt(P) H x / (Input RMS) + noise.

    Matrix H: one row for each user and one column for each antenna; the ports follow its shape. To read a file, write sbfcast.load_channels('h.mat').

    Subcarrier Spacing: H may have a third axis of ascending frequencies, this share of the sample rate apart, as sbfcast.load_channels('h.mat', wideband=True) gives. Each antenna and user then has paths of its own. For an uneven grid, give Subcarrier Frequencies in its place, in sample rates from the carrier. The setting delay_spread draws such paths for a plain matrix.

    Doppler: the largest shift of Rayleigh fading in symbol rates, for all users or one for each.

    Waveform: with OFDM, P is over the noise in the whole sample band, and a sample counts as a symbol.

    Input RMS: the total RMS of all inputs that counts as power P. An input of that size along a unit-norm beam w gives Es/N0 = P |h w|^2. The default is the transmitter's default Amplitude; change both together. Use 1 after the precoder.

    Samples/Symbol: 1 after the precoder, 2 after the transmitter.

    Impairments: Lab gives each user a carrier offset within 3% of the symbol rate, a clock offset within 25 ppm, a fractional delay, phase noise, DC, IQ imbalance and a level from 1e-4 to 1, all drawn from the seed. Office adds bursts like those of Wi-Fi and Bluetooth, three drifting tones, and AGC steps.

    Settings: a dict that adds to the preset or overrides it, such as {'doppler': 1e-5, 'delay': [0, 2.5], 'clock_ppm': '-10..10'}. A value is one number, one for each user, or a range to draw from. The keys are noise, delay, clock_ppm, frequency_offset, phase_deg, linewidth, dc_db, iq_gain_db, iq_phase_deg, level_db, doppler, delay_spread, echo_db, echo_delay, echo_phase_deg, taps, burst_db, burst_duty, burst_length, burst_hopping, burst_bandwidth, tone_db, tones, tone_frequency, tone_drift, agc_db, agc_interval and clip_db, and for each antenna chain_phase_deg, chain_drift_deg, chain_delay and chain_backoff_db. Delays are in samples and frequencies in symbol rates.

    Transmit Covariance: gives the signal power that dc_db, burst_db, tone_db and level_db refer to. None means I / N.

    P, Input RMS, Doppler and the entries of H can change while running. The block does not throttle.

file_format: 1
