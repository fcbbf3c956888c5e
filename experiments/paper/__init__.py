"""The experiments of Lokhov, Vuffray, Misra and Chertkov, with `stepwise` added to each."""
