# Makes heat_gnm.csv, the figures that test_heat.py compares with. It prepares the rows by hand, as a user of R would.
#
# With the heat protocol's tables for seed 1 as CSV files in FOLDER:
#
#     Rscript tests/protocols/heat.R FOLDER > tests/protocols/heat_gnm.csv
library(gnm)
library(splines)

folder <- commandArgs(trailingOnly = TRUE)[1]
deaths <- read.csv(file.path(folder, "deaths.csv"))
d <- read.csv(file.path(folder, "weather.csv"))
key <- paste(d$city, d$date)
d$y <- as.vector(table(factor(paste(deaths$city, deaths$died), levels = key)))
d$date <- as.Date(d$date)
d$stratum <- factor(paste(d$city, format(d$date, "%Y %m %u")))
before <- function(x, k) as.matrix(x)[match(paste(d$city, d$date - k), key), ]
d$mean_temperature <- rowMeans(sapply(0:3, before, x = d$temperature))
d$pm <- sapply(0:2, before, x = d$pm10)

cat("figure,value\n")
show <- function(name, values) cat(sprintf("%s,%.12g\n", name, values), sep = "")
show_sums <- function(name, rows, model, covariance = vcov(model)) {
  show(paste(name, "estimate"), rows %*% coef(model))
  show(paste(name, "std_error"), sqrt(diag(rows %*% covariance %*% t(rows))))
}
against <- function(basis, at, reference) sweep(predict(basis, at), 2, predict(basis, reference))
# Strata with no deaths say nothing, but gnm would count their rows as degrees of freedom.
usable <- function(d) {
  d <- d[complete.cases(d), ]
  droplevels(d[ave(d$y, d$stratum, FUN = sum) > 0, ])
}

# The protocol.
d$heat <- ns(d$mean_temperature, knots = c(10, 20, 25), Boundary.knots = c(0, 30))
rows <- usable(d)
full <- gnm(y ~ heat + pm, eliminate = stratum, family = quasipoisson, data = rows)
show_sums("term", diag(7), full)
show("rows", nrow(rows))
show("df", df.residual(full))
show("dispersion", summary(full)$dispersion)
show("residual", residuals(full, "pearson")[c(1, 2, 1000, nrow(rows))])
for (smaller in list(y ~ pm, y ~ heat)) {
  test <- anova(gnm(smaller, eliminate = stratum, family = quasipoisson, data = rows), full, test = "Chisq")
  show("test statistic", test$Deviance[2] / summary(full)$dispersion)
  show("test p_value", test$`Pr(>Chi)`[2])
}
show_sums("curve", cbind(against(d$heat, c(-1, 0, 10, 25, 30), 20), 0, 0, 0), full)
show_sums("pm10", cbind(matrix(0, 3, 4), 10 * lower.tri(diag(3), diag = TRUE)), full)

# Knots at quantiles, a spline at each of two lags, an offset, and clusters of a city's month.
heat <- ns(d$temperature, df = 2)
e <- d[c("y", "stratum", "city", "date", "temperature")]
e$heat <- cbind(before(heat, 0), before(heat, 5))
e$haze <- ns(before(d$pm10, 1), df = 3)
rows <- usable(e)
other <- gnm(y ~ heat + haze + offset(temperature / 100), eliminate = stratum, family = poisson, data = rows)
x <- cbind(rows$heat, rows$haze)
mu <- fitted(other)
x <- x - (rowsum(x * mu, rows$stratum) / rowsum(mu, rows$stratum)[, 1])[rows$stratum, ]
scores <- rowsum(x * (rows$y - mu), paste(rows$city, format(rows$date, "%Y %m")))
sandwich <- vcov(other) %*% crossprod(scores) %*% vcov(other)
show_sums("clustered term", diag(7), other, sandwich)
change <- against(heat, 28, 18)
show_sums("clustered sum", rbind(c(change, 0, 0, 0, 0, 0), c(change, change, 0, 0, 0)), other, sandwich)
