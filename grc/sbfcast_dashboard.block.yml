id: sbfcast_dashboard
label: SBF Dashboard
category: '[SBF Multicast]'
flags: [python, need_qt_gui]

parameters:
- id: sample_rate
  label: Sample Rate
  dtype: real
  default: 1e6
- id: users
  label: Local Users
  dtype: raw
  default: '[]'
- id: scheme
  label: Scheme Variable
  dtype: raw
  default: 'None'
- id: power_db
  label: Power Variable
  dtype: raw
  default: 'None'
- id: power_range
  label: Power Range (dB)
  dtype: real_vector
  default: '[-10, 20]'
  hide: ${ 'all' if power_db is None else 'part' }
- id: simulated
  label: Goodput By
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [The clock, Simulated time]
  hide: ${ 'none' if simulated else 'part' }
- id: walking
  label: Walking Variable
  dtype: raw
  default: 'None'
  hide: ${ 'part' if walking is None else 'none' }
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  hide: part

inputs:
- domain: stream
  label: spectrum
  dtype: complex
- domain: message
  id: status
  optional: true
- domain: message
  id: symbols
  multiplicity: ${ max(1, len(users)) }
  hide: ${ not users }
  optional: true

asserts:
- ${ 'Sample Rate must be 1 or more.' and sample_rate >= 1 }
- ${ 'Local Users must be a list of different names.' and not isinstance(users, str) and len(set(users)) == len(users) }
- ${ 'Scheme Variable must hold the name of a scheme.' and (scheme is None or isinstance(scheme, str)) }
- ${ 'Power Range must be the lowest and the highest power.' and len(power_range) == 2 }
- ${ 'Walking Variable must hold a list of local users.' and (walking is None or (len(users) > 0 and set(walking) <= set(users))) }
- ${ 'Power Variable must lie within Power Range.' and (power_db is None or power_range[0] <= power_db <= power_range[1]) }

templates:
  imports: from gnuradio import sbfcast
  make: |-
    <% named = lambda code: code != 'None' and code.isidentifier() %>\
    sbfcast.dashboard(
        ${sample_rate}, ${users}, simulated=${simulated},
    % if named(scheme):
        scheme=${scheme}, on_scheme=self.set_${scheme},
    % endif
    % if named(power_db):
        power_db=${power_db}, on_power=self.set_${power_db}, power_range=${power_range},
    % endif
    % if named(walking):
        walking=${walking}, on_walk=self.set_${walking},
    % endif
    )
    self._${id}_win = self.${id}.widget()
    ${gui_hint() % ('self._%s_win' % id)}
  callbacks:
  - set_sample_rate(${sample_rate})
  - set_scheme(${scheme})
  - set_power_db(${power_db})
  - set_walking(${walking})

documentation: |-
  Shows each user's SNR and goodput, a constellation, a spectrum, the eigenvalues of W*, and the worst user's rate against the multicast capacity. With OFDM it also maps each user's SNR over frequency, before and after the design. Once a user moves, it shows how much of each channel the designer cannot predict.

  spectrum: any complex stream, such as one antenna's.
  status: from the SBF Designer. Users' SNRs and packet counts come with it, from any host, if each SBF Reporter has its receiver's frames port connected.
  symbols: one port for each of Local Users, from that user's SBF Receiver. It gives the constellation and exact losses.

  Local Users: the reporters' names for the receivers in this flowgraph, such as ['a', 'b']. The constellation is the weakest one's, or that of the user whose bar you click.

  Goodput By: with Simulated time, the local users' samples are taken to come at Sample Rate, however fast the flowgraph runs.

  Scheme Variable, Power Variable: the id of a Variable or Parameter block. The dashboard then has a control that sets it, so that every block which uses it follows. Anything else, such as None, leaves that control out.

  Walking Variable: likewise, for a list of the Local Users that walk, such as []. In a simulation, make the SBF Channel's Doppler depend on it.

file_format: 1
