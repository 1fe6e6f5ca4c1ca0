"""A model as plans and successors: the form that the operator, the policy and the solvers share.

- `problem`: the model in that form. `delay`: the reward of replacing between inspections.
- `planset`: a value function, as the best of some plans. `backup`: one step of the operator T on it.
"""
