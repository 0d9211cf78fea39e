"""The columns that are read from each table of the model, by the short names that the queries use."""

COLUMNS = {
    "person": {
        "person": "person_id",
        "gender": "gender_concept_id",
        "year": "year_of_birth",
        "month": "month_of_birth",
        "day": "day_of_birth",
    },
    "observation_period": {
        "id": "observation_period_id",
        "person": "person_id",
        "first": "observation_period_start_date",
        "last": "observation_period_end_date",
    },
    "drug_era": {
        "code": "drug_concept_id",
        "person": "person_id",
        "first": "drug_era_start_date",
        "last": "drug_era_end_date",
    },
    "condition_era": {"code": "condition_concept_id", "person": "person_id", "first": "condition_era_start_date"},
    "condition_occurrence": {"code": "condition_concept_id", "person": "person_id", "first": "condition_start_date"},
    "cohort": {
        "code": "cohort_definition_id",
        "person": "subject_id",
        "first": "cohort_start_date",
        "last": "cohort_end_date",
    },
    "concept": {"code": "concept_id", "name": "concept_name", "domain": "domain_id", "kind": "concept_class_id"},
}
DATES = ("first", "last")
TEXTS = ("name", "domain", "kind")
OPTIONAL = ("domain", "kind")
"""Read as blank where the table lacks them."""
