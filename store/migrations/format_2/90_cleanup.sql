DROP TABLE results_1;
