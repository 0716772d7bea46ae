-- An excluded run stays on record, but the baseline, the clusters and the model leave it out.
ALTER TABLE results ADD COLUMN excluded BOOLEAN DEFAULT false;
