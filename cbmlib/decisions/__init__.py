"""Putting a policy to work on records.

A new kind of model for `learn` goes in `fitting.candidates`; nothing here needs to change.
A new rule to compare a policy with goes in `plain_rules`, and `backtest.try_plain_rules` tries it.

`advise`: what to do with each unit in service
- `advice`: the table. For each unit `in_service` it has the `next_steps`, the risks and the `notes`.
- `safeguards`: limits that override the chain, and units beyond its experience.
- `monotone`: more wear never gives milder advice.

`write_advice`: that advice as a file. `report` writes each format.
- `briefing`: what the workbook and the `page` say, in plain `wording` and with `pictures`.
- `demand`: the replacements and failures to expect.
- `comparison`: the saving, and the cost at other prices of a failure.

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
