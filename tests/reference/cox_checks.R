# Writes cox_checks.json.gz. Run from the repository's root: Rscript tests/reference/cox_checks.R
library(survival)
lung <- read.csv("lexisgrid/data/bundled/lung.csv")
lung <- lung[!is.na(lung$inst) & !is.na(lung$ph.ecog), ]
lung <- transform(lung, dead = status == 2, month = ceiling(time / 30), w = 0.5 + age %% 4 / 3)
lung <- transform(lung, entry = floor(month * (age %% 3) / 4), known = inst / 40, ecog = pmin(ph.ecog, 2))
profiles <- data.frame(age = c(50, 70), ecog = c(0, 2), sex = c(1, 2), known = c(0.1, 0.6))
model <- Surv(entry, month, dead) ~ age + factor(ecog) + strata(sex) + offset(known)
out <- list()
for (ties in c("efron", "breslow")) {
  fit <- coxph(model, lung, ties = ties, weights = w, robust = FALSE, control = coxph.control(eps = 1e-11))
  test <- function(transform) unname(cox.zph(fit, transform)$table)
  kinds <- c("martingale", "deviance", "schoenfeld", "scaledsch", "score", "dfbeta")
  pairs <- concordance(fit)
  out[[ties]] <- list(
    coef = coef(fit), loglik = fit$loglik, aic = AIC(fit),
    zph = sapply(c("km", "rank", "identity", "log"), test, simplify = FALSE),
    residuals = sapply(kinds, function(kind) unname(resid(fit, kind)), simplify = FALSE),
    concordance = c(pairs$concordance, sqrt(pairs$var)),
    survival = summary(survfit(fit, profiles), times = c(7, 12, 24))$surv
  )
}
file <- gzfile("tests/reference/cox_checks.json.gz")
writeLines(jsonlite::toJSON(out, digits = 10), file)
close(file)
