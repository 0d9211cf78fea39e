"""Reading the cases of a study from a database in the OMOP common data model."""
