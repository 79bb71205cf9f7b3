# Writes trial.sas7bdat, which no Python library can. Run it in this folder.
haven::write_sas(
  data.frame(
    id = c("007", "8", "9"),
    group = c("C", "T", "T"),
    x = c(0.1, 1250.5, haven::tagged_na("A")),
    seen = as.Date(c("2021-04-03", "2021-05-19", NA)),
    place = c("Caf\u00e9", "Home", "")
  ),
  "trial.sas7bdat"
)
