# What was received, less what the first stage's fixed effects predict.
total_residual <- function(stage) {
  if (length(stage)) stage$rows[[all.vars(stage$model)[1]]] - drop(matrix_at(stage, list()) %*% stage$b)
}
