"""Putting a policy to work on records.

A new kind of model for `learn` goes in `fitting.candidates`; nothing here needs to change.
A new rule to compare a policy with goes in `plain_rules`, and `backtest.try_plain_rules` tries it.

`advise`: what to do with each unit in service
- `advice`: the table. `report` writes it as CSV, a workbook, or a `page` with `pictures`.
- `safeguards`: limits that override the chain, and units beyond its experience.
- `monotone`: more wear never gives milder advice.

`replay`: what a policy would have cost. `backtest` takes these steps in turn.
- `completion`: fill in what the histories could not show.
- `schedules`: when the policy would inspect and replace each unit. `plain_rules` tunes its rivals.
- `cycle_costs`: what each unit's cycle then costs.
- `cycles`: the long-run cost rate, and its interval.

`learn`: from records to a policy. `learning` takes these steps in turn.
- `recipe`: how a kind of chain becomes a model that is safe under the current practice.
- `model_selection`: cross-validation of the kinds.
- `verdict`: change the practice, or keep it.
- `calibration`: the interval for the remaining life.
- `findings`: all this in words.
"""
