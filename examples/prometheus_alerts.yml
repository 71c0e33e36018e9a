# Alerts on what `streamrelabel metrics` serves. List this file under rule_files in prometheus.yml.
groups:
  - name: streamrelabel
    rules:
      - alert: ChainsDisagree
        expr: streamrelabel_verdict{verdict="chains-disagree"} == 1 and on (instance, run) streamrelabel_ended == 0
        for: 30m
        annotations:
          summary: "The chains of {{ $labels.run }} have disagreed for half an hour, even after relabelling."

      - alert: CheckLabels
        expr: streamrelabel_verdict{verdict="check-labels"} == 1 and on (instance, run) streamrelabel_ended == 0
        for: 30m
        annotations:
          summary: "The labelling of {{ $labels.run }} has been in doubt for half an hour. `streamrelabel status` says why."

      - alert: ChainStalled
        expr: streamrelabel_chains{state="stalled"} > 0
        for: 10m
        annotations:
          summary: "{{ $value }} of the chains of {{ $labels.run }} fell silent."

      - alert: DrawsLost
        expr: increase(streamrelabel_gaps_total[10m]) + increase(streamrelabel_rejected_total[10m]) > 0
        annotations:
          summary: "Draws of {{ $labels.run }} are being dropped or refused."

      - alert: ServiceAway
        expr: streamrelabel_up == 0
        for: 5m
        annotations:
          summary: "The service behind {{ $labels.instance }} does not answer. Samplers are keeping their draws."
