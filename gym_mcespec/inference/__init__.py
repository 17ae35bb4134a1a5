"""What the demonstrator models compute with: the engines, the fitting of parameters, and policies.

"The paper" is Vazquez-Chanlatte and Seshia, Maximum Causal Entropy Specification Inference from Demonstrations (CAV
2020). Its model has two engines, `tabular` and `bdd`. The model with habits is in `habits`, and gets its Q-values from
`tabular`. Envs without a model are scored by `rivals`.
"""
