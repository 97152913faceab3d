"""The worst day of a budgeted set: found by ascent, and proved by duality.

The adversary is the one who picks the errors. A day of his is a vector `z` of zeros and ones, with an entry for each
choice: one asset at one bound in one step. A day's total is the money and the penalties of its best dispatch.

`budgets` defines the set. `adversary` searches it with the switches relaxed, and `physical` carries that over to the
real site, where `switches` says which of them may bind. `prover` seeks upper bounds, the cheap ones first. With a
battery, `battery_bound` comes early, which rests on the simpler site of `one_battery`. The last is the mixed-integer
program of `proof`, which rests on `marginal_cost` and `site_bounds`.
"""
