# Writes cox_options.json.gz. Run from the repository's root: Rscript tests/reference/cox_options.R
library(survival)
lung <- read.csv("lexisgrid/data/bundled/lung.csv")
lung <- lung[!is.na(lung$inst) & !is.na(lung$ph.ecog), ]
lung <- transform(lung, dead = status == 2, month = ceiling(time / 30), w = 0.5 + age %% 4 / 3)
lung$entry <- floor(lung$month * (lung$age %% 3) / 4)
profiles <- data.frame(age = c(50, 70), ph.ecog = c(0, 2), sex = c(1, 2))
tight <- coxph.control(eps = 1e-11)
out <- list()
for (ties in c("efron", "breslow")) {
  model <- Surv(entry, month, dead) ~ age + factor(ph.ecog) + strata(sex)
  plain <- coxph(model, lung, ties = ties, control = tight)
  weighted <- coxph(model, lung, ties = ties, control = tight, weights = w, robust = FALSE)
  by_row <- coxph(model, lung, ties = ties, control = tight, weights = w, cluster = seq_along(w))
  by_centre <- coxph(model, lung, ties = ties, control = tight, weights = w, cluster = inst)
  curves <- function(fit, ...) {
    summary(survfit(fit, profiles, ...), times = c(7, 12, 24))[c("surv", "lower", "upper")]
  }
  out[[ties]] <- list(
    coef = coef(weighted), loglik = weighted$loglik, model_se = sqrt(diag(weighted$var)),
    row_se = sqrt(diag(by_row$var)), centre_se = sqrt(diag(by_centre$var)),
    plain = curves(plain), weighted = curves(weighted), later = curves(plain, start.time = 6.5)
  )
}
file <- gzfile("tests/reference/cox_options.json.gz")
writeLines(jsonlite::toJSON(out, digits = NA), file)
close(file)
