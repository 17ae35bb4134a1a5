"""The searches for specs that explain a set of demonstrations.

A search maximises the log posterior, which is a candidate's log prior plus its score. A `CandidateScorer` supplies
the scores under one demonstrator model. `FormulaSearch` looks for a formula, `DfaSearch` for a DFA, and `TableSearch`
for a formula for each form of mission. Each can be stopped at any point, and then still gives its best results so far.
"""
