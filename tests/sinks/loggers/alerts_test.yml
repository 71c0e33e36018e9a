# For `promtool test rules`. Of each pair of series, one must raise the alert and the other must not.
rule_files: [../../../examples/prometheus_alerts.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'streamrelabel_verdict{run="a", verdict="chains-disagree"}', values: 1x40 }
      - { series: 'streamrelabel_verdict{run="b", verdict="chains-disagree"}', values: 1x40 }
      - { series: 'streamrelabel_verdict{run="a", verdict="check-labels"}', values: 1x40 }
      - { series: 'streamrelabel_verdict{run="b", verdict="check-labels"}', values: 1x40 }
      - { series: 'streamrelabel_ended{run="a"}', values: 0x40 }
      - { series: 'streamrelabel_ended{run="b"}', values: 1x40 }
      - { series: 'streamrelabel_chains{run="a", state="stalled"}', values: 2x40 }
      - { series: 'streamrelabel_chains{run="b", state="stalled"}', values: 0x40 }
      - { series: 'streamrelabel_gaps_total{run="a"}', values: 0+1x40 }
      - { series: 'streamrelabel_gaps_total{run="b"}', values: 5x40 }
      - { series: 'streamrelabel_rejected_total{run="a"}', values: 0x40 }
      - { series: 'streamrelabel_rejected_total{run="b"}', values: 0x40 }
      - { series: 'streamrelabel_up{instance="a"}', values: 0x40 }
      - { series: 'streamrelabel_up{instance="b"}', values: 1x40 }
    alert_rule_test:
      - { eval_time: 29m, alertname: ChainsDisagree, exp_alerts: [] }
      - eval_time: 31m
        alertname: ChainsDisagree
        exp_alerts:
          - exp_labels: { run: a, verdict: chains-disagree }
            exp_annotations:
              summary: The chains of a have disagreed for half an hour, even after relabelling.
      - eval_time: 31m
        alertname: CheckLabels
        exp_alerts:
          - exp_labels: { run: a, verdict: check-labels }
            exp_annotations:
              summary: The labelling of a has been in doubt for half an hour. `streamrelabel status` says why.
      - eval_time: 11m
        alertname: ChainStalled
        exp_alerts:
          - exp_labels: { run: a, state: stalled }
            exp_annotations: { summary: 2 of the chains of a fell silent. }
      - eval_time: 11m
        alertname: DrawsLost
        exp_alerts:
          - exp_labels: { run: a }
            exp_annotations: { summary: Draws of a are being dropped or refused. }
      - eval_time: 6m
        alertname: ServiceAway
        exp_alerts:
          - exp_labels: { instance: a }
            exp_annotations:
              summary: The service behind a does not answer. Samplers are keeping their draws.
