"""The demonstrator model with habits. docs/method.md gives its equations.

A spec is scored in four stages:

1. An engine (`engine`) computes the optimal Q-values under the spec at each recorded step.
2. `costs` turns those into what each action costs the task, in time and in risk.
3. `hmm` gives the likelihood of the recorded actions under a Boltzmann policy over those costs and a habit
   (`features`), with a hidden state of attention. `demonstrator_fitting` maximises it.
4. `scorer` compares the result with the null model, which has a habit but no task, and adds the evidence of where the
   episodes stop (`stops`).
"""
