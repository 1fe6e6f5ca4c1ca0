"""Putting a policy to work on records.

- `advice`: what to do with each unit in service.
- `report`: that advice as a file: CSV, a workbook, or a `page` with `pictures`.
- `learning`: `learn`, which chooses a model by `validation` on unseen units, and states the `findings`.
- `backtest`: `replay`, what a policy would have cost. It completes the `histories`, takes the policy on a
  `schedule` along them, tunes the `plain_rules`, prices each cycle in a `pricing`, and estimates from `cycles`.
"""
