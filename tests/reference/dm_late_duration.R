# Writes dm_late_duration.csv.gz: deaths and person-years by age, period and duration of diabetes.
library(Epi)
data <- subset(read.csv("../../lexisgrid/data/bundled/dm_late.csv"), dox > dodm)
follow_up <- Lexis(
  entry = list(period = dodm, age = dodm - dobth, duration = 0), exit = list(period = dox),
  exit.status = as.integer(!is.na(dodth)), data = data
)
breaks <- list(age = seq(0, 110, 5), period = seq(1995, 2010, 3), duration = c(0, 0.5, 1, 2, 5, 10, 15))
for (scale in names(breaks)) follow_up <- splitLexis(follow_up, breaks[[scale]], scale)
cell <- lapply(setNames(nm = names(breaks)), function(scale) timeBand(follow_up, scale, "left"))
sums <- aggregate(list(D = follow_up$lex.Xst, Y = follow_up$lex.dur), cell, sum)
write.csv(sums, gzfile("dm_late_duration.csv.gz"), row.names = FALSE)
