# Writes the R files of this folder: Rscript make.R. Needs bit64, data.table and haven.
Sys.setenv(TZ = "Europe/Berlin")
text <- c("2021-03-04", NA, "1955-07-01")
day <- as.Date(text)
late <- paste(text, "23:30:00")

cases <- data.frame(case = 1:3, date = day)
cases$date_as_integer <- structure(as.integer(day), class = "Date")
cases$date_with_fraction <- day + 0.75
cases$date_idate <- data.table::as.IDate(day)
cases$date_as_is <- I(day)
cases$date_strptime <- strptime(late, "%Y-%m-%d %H:%M:%S")
cases$date_overflowed <- as.POSIXlt(day - 45)
cases$date_overflowed$mday <- cases$date_overflowed$mday + 45L
cases$date_west <- as.POSIXct(late, format = "%Y-%m-%d %H:%M:%S", tz = "America/Los_Angeles")
cases$date_east <- as.POSIXct(text, tz = "Asia/Tokyo")
cases$date_factor <- addNA(factor(text))
cases$date_chron <- structure(as.numeric(day) + 3653, origin = c(month = 1, day = 1, year = 1960), class = c("dates", "times"))
cases$local_midnight <- as.POSIXct(text)
cases$local_clock <- as.POSIXct(text) + c(50000, 0, 41000)
cases$endless <- day + c(0, 0, Inf)
cases$weeks <- as.difftime(c(2, NA, -1), units = "weeks")
cases$hours <- as.difftime(c(336L, NA, -168L), units = "hours")
cases$month <- structure(c(2021.25, NA, 1955.5), class = "yearmon")
cases$long <- bit64::as.integer64(c("9007199254740993", "9007199254740992", "-1"))
cases$long_or_blank <- bit64::as.integer64(c("9007199254740993", NA, "9007199254740992"))
cases$grade <- ordered(c("low", NA, "high"), c("low", "high"))
cases$sex <- haven::labelled(c(1, haven::tagged_na("a"), 2), c(male = 1, female = 2))
cases$score <- haven::labelled_spss(c(5, 99, -3), na_values = 99, na_range = c(-9, -1))
cases$logical <- c(TRUE, NA, FALSE)
cases$deferred <- as.character(c(0.1 + 0.2, NA, 7))
cases$sorted <- sort(c(3, 1, 2))
cases$town <- c("Malm\u00f6", iconv("K\u00f6ln", "UTF-8", "latin1"), "a\\?b c")
cases$legacy <- c("a", rawToChar(as.raw(c(0xcc, 0xe8, 0xf0))), NA)
cases$scaled <- scale(c(1, 2, 3))
cases$matrix <- poly(1:3, 2)
cases$list <- list(1, "a", mean)
cases$nested <- data.frame(a = 1:3, b = 4:6)
cases$raw <- as.raw(1:3)
cases$complex <- c(1i, 2i, 3i)
saveRDS(cases, "columns.rds")
saveRDS(cases, "columns-text.rds", ascii = TRUE, compress = "xz")
writeBin(memCompress(serialize(cases, NULL, xdr = FALSE), "bzip2"), "columns-native.rds")

cases <- data.frame(case = 1:3, date = day)
Person <- setClass("Person", representation(age = "numeric"))
chain <- NULL
for (k in 1:1200) chain <- list(chain)
others <- list(
  model = glm(y ~ x, poisson, list(x = 1:4, y = c(2, 3, 6, 7)))[c("coefficients", "terms", "model", "call")],
  compiled = compiler::cmpfun(function(x, ...) vapply(x, function(y) if (y > 1) y + 1 else y + 1, 0)),
  primitive = sum, base = asNamespace("base"), stats = asNamespace("stats"), person = Person(age = 3),
  bytes = as.raw(0:255), chain = chain, expression = expression(a + b), pointer = data.table::data.table(a = 1),
  frame = (function(a, b, ...) environment())(1 + 2, , 3), package = as.environment("package:stats")
)
space <- list2env(c(others, setNames(as.list(1:1200), paste0("n", 1:1200))))
space$self <- space
space$cases <- tibble::as_tibble(cases)
space$first <- data.table::as.data.table(cases[1, ])
objects <- c(names(others), paste0("n", 1:1200), "self", "first", "cases")
suppressWarnings(save(list = objects, envir = space, file = "workspace.RData", compress = "xz"))
