-- JSON: the provider and its non-secret keys, to reach the job after its device is removed.
ALTER TABLE jobs ADD COLUMN account VARCHAR;
-- How the job ended, or why it is being cancelled. NULL for a job that ended under format 1.
ALTER TABLE jobs ADD COLUMN outcome VARCHAR;
-- The job's reply is saved, and has not been put into a recording yet.
ALTER TABLE jobs ADD COLUMN reply_unread BOOLEAN DEFAULT false;
-- Until then the provider is asked about the ended job now and then, as it may have more to say.
ALTER TABLE jobs ADD COLUMN recheck_until TIMESTAMPTZ;
