"""From the rows of an OMOP database to a case series, by the rules of OHDSI's SelfControlledCaseSeries."""
