"""Putting a policy to work on records.

- `advice`: what to do with each unit `in_service`: its `next_steps`, its risks, and `notes` on it.
- `report`: that advice as a file. The workbook and the `page`, with its `pictures`, share one `briefing` in
  plain `wording`. It adds the `demand` for spares, and a `comparison` with other rules.
- `learning`: `learn`, which chooses a model by `validation` on unseen units, and states the `findings`.
- `backtest`: `replay`, what a policy would have cost. It completes the `histories`, takes the policy on a
  `walk` along them, tunes the `plain_rules`, prices each cycle in a `ledger`, and estimates from `cycles`.
"""
