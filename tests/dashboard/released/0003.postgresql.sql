CREATE TABLE public.access_log (
    number bigint NOT NULL,
    at timestamp without time zone NOT NULL,
    who text NOT NULL,
    action text NOT NULL,
    kiosk text,
    record_id text,
    detail text NOT NULL
);
CREATE SEQUENCE public.access_log_number_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.access_log_number_seq OWNED BY public.access_log.number;
CREATE TABLE public.alembic_version (
    version_num character varying(32) NOT NULL
);
CREATE TABLE public.attempts (
    scope text NOT NULL,
    attempt text NOT NULL,
    at timestamp without time zone NOT NULL
);
CREATE TABLE public.boards (
    kiosk text NOT NULL,
    id text NOT NULL,
    heard_at timestamp without time zone NOT NULL,
    sent_at timestamp without time zone,
    boot_id text NOT NULL,
    monotonic_s double precision NOT NULL,
    series text NOT NULL,
    last_seq bigint NOT NULL,
    resent json NOT NULL
);
CREATE TABLE public.boots (
    id text NOT NULL,
    kiosk text NOT NULL,
    started_at timestamp without time zone NOT NULL,
    source text NOT NULL
);
CREATE TABLE public.commands (
    number bigint NOT NULL,
    id text NOT NULL,
    kiosk text NOT NULL,
    action text NOT NULL,
    body text NOT NULL,
    label text,
    package bigint,
    user_name text,
    state text NOT NULL,
    detail text NOT NULL,
    updated_at timestamp without time zone NOT NULL,
    "offset" bigint,
    chunk_wanted boolean NOT NULL,
    due_at timestamp without time zone,
    sends integer NOT NULL
);
CREATE SEQUENCE public.commands_number_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.commands_number_seq OWNED BY public.commands.number;
CREATE TABLE public.daily (
    kiosk text NOT NULL,
    simulated boolean NOT NULL,
    day date NOT NULL,
    recordings integer NOT NULL,
    poor_signal integer NOT NULL,
    assessed integer NOT NULL,
    referred integer NOT NULL,
    danger integer DEFAULT 0 NOT NULL
);
CREATE TABLE public.erasures (
    id text NOT NULL,
    kiosk text NOT NULL,
    user_name text NOT NULL,
    at timestamp without time zone NOT NULL,
    confirmed_at timestamp without time zone,
    purged_at timestamp without time zone
);
CREATE TABLE public.follow_ups (
    record bigint NOT NULL,
    state text,
    heard text,
    diagnoses json NOT NULL,
    basis text,
    reference text
);
CREATE TABLE public.installation (
    id text NOT NULL,
    sound_days integer
);
CREATE TABLE public.kiosks (
    id text NOT NULL,
    connected boolean,
    last_seen timestamp without time zone,
    retired_at timestamp without time zone,
    backlog bigint,
    has_problems boolean,
    health text,
    district text,
    revoked_at timestamp without time zone,
    cloned_at timestamp without time zone,
    clone_evidence text
);
CREATE TABLE public.labels (
    label text NOT NULL
);
CREATE TABLE public.model_answers (
    record bigint NOT NULL,
    model text NOT NULL,
    kiosk text NOT NULL,
    simulated boolean NOT NULL,
    referred boolean NOT NULL,
    positive boolean NOT NULL,
    diseased boolean NOT NULL
);
CREATE TABLE public.model_counts (
    model text NOT NULL,
    kiosk text NOT NULL,
    simulated boolean NOT NULL,
    label text NOT NULL,
    exams integer NOT NULL,
    positives integer NOT NULL
);
CREATE TABLE public.packages (
    number bigint NOT NULL,
    digest text NOT NULL,
    label text NOT NULL,
    model text NOT NULL,
    serial bigint NOT NULL,
    size integer NOT NULL,
    added_at timestamp without time zone NOT NULL,
    data bytea NOT NULL
);
CREATE SEQUENCE public.packages_number_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.packages_number_seq OWNED BY public.packages.number;
CREATE TABLE public.pseudonym_key (
    key text NOT NULL
);
CREATE TABLE public.records (
    number bigint NOT NULL,
    kiosk text NOT NULL,
    id text NOT NULL,
    kind text NOT NULL,
    status text NOT NULL,
    simulated boolean NOT NULL,
    recorded_at timestamp without time zone NOT NULL,
    time_source text NOT NULL,
    received_at timestamp without time zone NOT NULL,
    boot_id text,
    monotonic_s double precision,
    exam_id text,
    reference text,
    assessed boolean NOT NULL,
    review text,
    body text NOT NULL,
    code text,
    by_model boolean,
    danger boolean,
    urgent boolean,
    consent boolean,
    owner text,
    due_on date
);
CREATE SEQUENCE public.records_number_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.records_number_seq OWNED BY public.records.number;
CREATE TABLE public.reviews (
    number bigint NOT NULL,
    record bigint NOT NULL,
    user_name text NOT NULL,
    at timestamp without time zone NOT NULL,
    state text NOT NULL,
    note text NOT NULL,
    changes json
);
CREATE SEQUENCE public.reviews_number_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.reviews_number_seq OWNED BY public.reviews.number;
CREATE TABLE public.series (
    kiosk text NOT NULL,
    id text NOT NULL,
    expected bigint NOT NULL,
    issued bigint NOT NULL,
    missing json NOT NULL,
    lost json NOT NULL,
    missing_count bigint NOT NULL,
    lost_count bigint NOT NULL,
    ask_at timestamp without time zone,
    asks integer NOT NULL,
    lost_by json
);
CREATE TABLE public.sessions (
    digest text NOT NULL,
    user_name text NOT NULL,
    expires_at timestamp without time zone NOT NULL
);
CREATE TABLE public.set_aside (
    number bigint NOT NULL,
    digest text NOT NULL,
    received_at timestamp without time zone NOT NULL,
    topic text NOT NULL,
    reason text NOT NULL,
    size integer NOT NULL,
    payload bytea NOT NULL
);
CREATE SEQUENCE public.set_aside_number_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.set_aside_number_seq OWNED BY public.set_aside.number;
CREATE TABLE public.sound_chunks (
    kiosk text NOT NULL,
    id text NOT NULL,
    "offset" integer NOT NULL,
    data bytea NOT NULL
);
CREATE TABLE public.sounds (
    kiosk text NOT NULL,
    id text NOT NULL,
    state text NOT NULL,
    detail text NOT NULL,
    updated_at timestamp without time zone NOT NULL,
    size integer NOT NULL,
    offer text,
    flac bytea
);
CREATE TABLE public.tokens (
    digest text NOT NULL,
    name text NOT NULL,
    created_at timestamp without time zone NOT NULL,
    audio boolean,
    districts json
);
CREATE TABLE public.users (
    name text NOT NULL,
    password_hash text NOT NULL,
    admin boolean NOT NULL,
    viewer boolean,
    districts json
);
ALTER TABLE ONLY public.access_log ALTER COLUMN number SET DEFAULT nextval('public.access_log_number_seq'::regclass);
ALTER TABLE ONLY public.commands ALTER COLUMN number SET DEFAULT nextval('public.commands_number_seq'::regclass);
ALTER TABLE ONLY public.packages ALTER COLUMN number SET DEFAULT nextval('public.packages_number_seq'::regclass);
ALTER TABLE ONLY public.records ALTER COLUMN number SET DEFAULT nextval('public.records_number_seq'::regclass);
ALTER TABLE ONLY public.reviews ALTER COLUMN number SET DEFAULT nextval('public.reviews_number_seq'::regclass);
ALTER TABLE ONLY public.set_aside ALTER COLUMN number SET DEFAULT nextval('public.set_aside_number_seq'::regclass);
INSERT INTO public.access_log VALUES (1, '2026-12-20 03:15:03.430224', 'test', 'changed_rights', NULL, NULL, 'ada is now administrator for all districts');
INSERT INTO public.access_log VALUES (2, '2026-12-20 03:15:03.661748', 'test', 'changed_rights', NULL, NULL, 'bo is now clinician for north');
INSERT INTO public.access_log VALUES (3, '2026-12-20 03:15:04.002852', 'ada', 'erased', 'k1', 'erased', '');
INSERT INTO public.alembic_version VALUES ('0003');
INSERT INTO public.boards VALUES ('k1', 'boot boot-1', '2026-12-20 03:15:03.704888', '2026-12-20 03:15:03.704418', 'boot-1', 100, '0', 8, '{}');
INSERT INTO public.boots VALUES ('boot-1', 'k1', '2026-12-20 03:13:23.704418', 'corrected');
INSERT INTO public.commands VALUES (1, '876e34ed-43a4-44f7-a678-d9f9f7423881', 'k1', 'erase', '{"schema":1,"id":"876e34ed-43a4-44f7-a678-d9f9f7423881","action":"erase","records":["erased"]}', NULL, NULL, 'ada', 'waiting', '', '2026-12-20 03:15:04.000824', NULL, false, '2026-12-20 03:15:04.00083', 0);
INSERT INTO public.commands VALUES (2, '2125200a-5a22-4fab-b2f0-9f67b076dfd6', 'k1', 'resend', '{"schema":1,"id":"2125200a-5a22-4fab-b2f0-9f67b076dfd6","action":"resend","series":"0","ranges":[[3,3]],"board":null}', NULL, NULL, NULL, 'waiting', '', '2026-12-20 03:15:04.041779', NULL, false, '2026-12-20 03:15:04.041784', 0);
INSERT INTO public.daily VALUES ('k1', false, '2026-12-20', 1, 0, 0, 0, 0);
INSERT INTO public.daily VALUES ('k1', false, '2026-01-31', 1, 0, 6, 4, 0);
INSERT INTO public.erasures VALUES ('erased', 'k1', 'ada', '2026-12-20 03:15:03.992074', NULL, '2026-12-20 03:15:04.02574');
INSERT INTO public.follow_ups VALUES (2, NULL, NULL, '["mitral_stenosis"]', 'echo', NULL);
INSERT INTO public.follow_ups VALUES (4, NULL, NULL, '["none"]', 'echo', NULL);
INSERT INTO public.follow_ups VALUES (5, 'not_confirmed', NULL, '["none"]', 'echo', NULL);
INSERT INTO public.installation VALUES ('3e265bdda03734125835108e', NULL);
INSERT INTO public.kiosks VALUES ('k1', NULL, '2026-12-20 03:15:03.704888', NULL, 0, false, '{"schema":1,"kiosk":"k1","sent_at":"2026-12-20T03:15:03.704418Z","clock":{"trusted":true,"boot_id":"boot-1","monotonic_s":100.0},"series":"0","last_seq":8,"delivered_seq":8,"backlog":0,"versions":{},"models":{},"device":null,"device_state":null,"simulated":false,"gaps":0,"overruns":0,"uptime_s":0.0,"temperature_c":null,"disk_free_mb":null,"problems":{},"board":null,"earlier_series":{},"model_details":null,"has_ecg":null,"audio_waiting":0,"erasures":null}', 'north', NULL, NULL, NULL);
INSERT INTO public.labels VALUES ('cad');
INSERT INTO public.labels VALUES ('murmur');
INSERT INTO public.model_answers VALUES (2, 'murmur@abc123', 'k1', false, true, true, true);
INSERT INTO public.model_answers VALUES (2, 'c@1', 'k1', false, true, true, false);
INSERT INTO public.model_answers VALUES (4, 'murmur@abc123', 'k1', false, true, true, false);
INSERT INTO public.model_answers VALUES (4, 'cad@1', 'k1', false, true, false, false);
INSERT INTO public.model_answers VALUES (5, 'murmur@abc123', 'k1', false, false, false, false);
INSERT INTO public.model_answers VALUES (5, 'cad@1', 'k1', false, false, false, false);
INSERT INTO public.model_counts VALUES ('murmur@abc123', 'k1', false, 'murmur', 5, 3);
INSERT INTO public.model_counts VALUES ('cad@1', 'k1', false, 'cad', 3, 0);
INSERT INTO public.model_counts VALUES ('c@1', 'k1', false, 'cad', 2, 2);
INSERT INTO public.pseudonym_key VALUES ('d5a6b1fb049d6e671d3068ccd28c8c06fce731ff830ca258264c46415d5a924b');
INSERT INTO public.records VALUES (1, 'k1', 'referred-mitral', 'result', 'ok', false, '2026-12-20 03:15:03.672956', 'kiosk', '2026-12-20 03:15:03.673095', NULL, NULL, 'referred', NULL, false, NULL, '{"schema": 1, "id": "referred-mitral", "kiosk": "k1", "seq": 1, "recorded_at": "2026-12-20T03:15:03.672956+00:00", "status": "ok", "heart_rate_bpm": 71.5, "findings": {"murmur": {"probability": 0.1, "threshold": 0.5, "positive": false, "use": "referral", "model": "murmur@abc123"}}, "exam_id": "referred", "site": "mitral"}', NULL, false, false, false, false, NULL, NULL);
INSERT INTO public.records VALUES (3, 'k1', 'resent', 'exam', 'refer', false, '2026-01-31 22:00:00', 'kiosk', '2026-12-20 03:15:03.704695', NULL, NULL, NULL, NULL, true, 'new', '{"schema": 1, "id": "resent", "kiosk": "k1", "seq": 4, "recorded_at": "2026-01-31T22:00:00Z", "protocol": "valves", "outcome": "refer", "heart_rate_bpm": 70.5, "sites": [{"site": "aortic", "status": "ok", "findings": {"murmur": {"probability": 0.1, "threshold": 0.5, "positive": false, "use": "referral", "model": "murmur@abc123"}, "cad": {"probability": 0.1, "threshold": 0.5, "positive": false, "use": "research", "model": "cad@1"}}}, {"site": "pulmonary", "status": "ok", "findings": {"murmur": {"probability": 0.1, "threshold": 0.5, "positive": false, "use": "referral", "model": "murmur@abc123"}, "cad": {"probability": 0.1, "threshold": 0.5, "positive": false, "use": "research", "model": "cad@1"}}}, {"site": "tricuspid", "status": "ok", "findings": {"murmur": {"probability": 0.1, "threshold": 0.5, "positive": false, "use": "referral", "model": "murmur@abc123"}, "cad": {"probability": 0.1, "threshold": 0.5, "positive": false, "use": "research", "model": "cad@1"}}}, {"site": "mitral", "status": "ok", "findings": {"murmur": {"probability": 0.1, "threshold": 0.5, "positive": false, "use": "referral", "model": "murmur@abc123"}, "cad": {"probability": 0.1, "threshold": 0.5, "positive": false, "use": "research", "model": "cad@1"}}}], "findings": {"murmur": {"probability": 0.1, "threshold": 0.5, "positive": false, "use": "referral", "model": "murmur@abc123"}, "cad": {"probability": 0.1, "threshold": 0.5, "positive": false, "use": "research", "model": "cad@1"}}, "referred_by": [], "referred_by_rhythm": true, "age_years": 70, "age_group": "adult", "sex": "male", "rhythm": "irregular", "sound_outcome": "nothing_found"}', NULL, true, false, false, false, NULL, NULL);
INSERT INTO public.records VALUES (5, 'k1', 'clear', 'exam', 'nothing_found', false, '2026-01-31 22:00:00', 'kiosk', '2026-12-20 03:15:03.704802', NULL, NULL, NULL, NULL, true, NULL, '{"schema": 1, "id": "clear", "kiosk": "k1", "seq": 6, "recorded_at": "2026-01-31T22:00:00Z", "protocol": "valves", "outcome": "nothing_found", "heart_rate_bpm": 70.5, "sites": [{"site": "aortic", "status": "ok", "findings": {"murmur": {"probability": 0.1, "threshold": 0.5, "positive": false, "use": "referral", "model": "murmur@abc123"}, "cad": {"probability": 0.1, "threshold": 0.5, "positive": false, "use": "research", "model": "cad@1"}}}, {"site": "pulmonary", "status": "ok", "findings": {"murmur": {"probability": 0.1, "threshold": 0.5, "positive": false, "use": "referral", "model": "murmur@abc123"}, "cad": {"probability": 0.1, "threshold": 0.5, "positive": false, "use": "research", "model": "cad@1"}}}, {"site": "tricuspid", "status": "ok", "findings": {"murmur": {"probability": 0.1, "threshold": 0.5, "positive": false, "use": "referral", "model": "murmur@abc123"}, "cad": {"probability": 0.1, "threshold": 0.5, "positive": false, "use": "research", "model": "cad@1"}}}, {"site": "mitral", "status": "ok", "findings": {"murmur": {"probability": 0.1, "threshold": 0.5, "positive": false, "use": "referral", "model": "murmur@abc123"}, "cad": {"probability": 0.1, "threshold": 0.5, "positive": false, "use": "research", "model": "cad@1"}}}], "findings": {"murmur": {"probability": 0.1, "threshold": 0.5, "positive": false, "use": "referral", "model": "murmur@abc123"}, "cad": {"probability": 0.1, "threshold": 0.5, "positive": false, "use": "research", "model": "cad@1"}}, "age_years": 30, "age_group": "adult"}', NULL, false, false, false, false, NULL, NULL);
INSERT INTO public.records VALUES (6, 'k1', 'noisy', 'result', 'ok', false, '2026-01-31 22:00:00', 'kiosk', '2026-12-20 03:15:03.704824', NULL, NULL, NULL, NULL, true, NULL, '{"schema": 1, "id": "noisy", "kiosk": "k1", "seq": 7, "recorded_at": "2026-01-31T22:00:00Z", "status": "ok", "heart_rate_bpm": 71.5, "findings": {"murmur": {"probability": 0.1, "threshold": 0.5, "positive": false, "use": "referral", "model": "murmur@abc123"}}, "too_noisy": true, "noise": "fan"}', NULL, false, false, false, false, NULL, NULL);
INSERT INTO public.records VALUES (2, 'k1', 'referred', 'exam', 'refer', false, '2026-01-31 22:00:00', 'kiosk', '2026-12-20 03:15:03.673159', NULL, NULL, NULL, 'p-17', true, 'confirmed', '{"schema": 1, "id": "referred", "kiosk": "k1", "seq": 2, "recorded_at": "2026-01-31T22:00:00Z", "protocol": "valves", "outcome": "refer", "heart_rate_bpm": 70.5, "sites": [{"site": "mitral", "status": "ok", "result_id": "referred-mitral", "findings": {"murmur": {"probability": 0.9, "threshold": 0.5, "positive": true, "use": "referral", "model": "murmur@abc123"}}}], "findings": {"murmur": {"probability": 0.9, "threshold": 0.5, "positive": true, "use": "referral", "model": "murmur@abc123"}, "cad": {"probability": 0.9, "threshold": 0.5, "positive": true, "use": "research", "model": "c@1"}}, "consent": true, "reference": "P-17", "age_years": 54, "age_group": "adult", "sex": "female", "code": "ACD4-7HJK"}', 'ACD47HJK', true, false, false, true, 'ada', NULL);
INSERT INTO public.records VALUES (4, 'k1', 'one-site', 'exam', 'refer', false, '2026-01-31 22:00:00', 'kiosk', '2026-12-20 03:15:03.704745', NULL, NULL, NULL, NULL, true, 'not_confirmed', '{"schema": 1, "id": "one-site", "kiosk": "k1", "seq": 5, "recorded_at": "2026-01-31T22:00:00Z", "protocol": "valves", "outcome": "refer", "heart_rate_bpm": 70.5, "sites": [{"site": "aortic", "status": "ok", "findings": {"murmur": {"probability": 0.9, "threshold": 0.5, "positive": true, "use": "referral", "model": "murmur@abc123"}, "cad": {"probability": 0.1, "threshold": 0.5, "positive": false, "use": "research", "model": "cad@1"}}}, {"site": "pulmonary", "status": "skipped"}, {"site": "tricuspid", "status": "skipped"}, {"site": "mitral", "status": "skipped"}], "findings": {"murmur": {"probability": 0.9, "threshold": 0.5, "positive": true, "use": "referral", "model": "murmur@abc123"}, "cad": {"probability": 0.1, "threshold": 0.5, "positive": false, "use": "research", "model": "cad@1"}}, "age_years": 9, "age_group": "child"}', NULL, true, false, false, false, 'ada', NULL);
INSERT INTO public.reviews VALUES (1, 2, 'ada', '2026-02-10 09:00:00', 'confirmed', 'Echo shows a narrow valve', '{"owner": "ada", "diagnoses": ["mitral_stenosis"], "basis": "echo"}');
INSERT INTO public.reviews VALUES (2, 4, 'ada', '2026-02-10 09:00:00', 'not_confirmed', '', '{"owner": "ada", "diagnoses": ["none"], "basis": "echo"}');
INSERT INTO public.reviews VALUES (3, 5, 'ada', '2026-02-10 09:00:00', 'not_confirmed', '', '{"diagnoses": ["none"], "basis": "echo"}');
INSERT INTO public.series VALUES ('k1', '0', 8, 8, '[[3, 3]]', '[]', 1, 0, '2026-12-20 03:15:34.042388', 1, '[]');
INSERT INTO public.set_aside VALUES (1, '88f75c3587403b23cbbc232208d0dbd4284807a552667fff965413172bcc7c58', '2026-12-20 03:15:03.704546', 'hsagent/v1/k1/exam', 'malformed referred_by.0: Input should be ''model'' or ''danger_sign''', 1616, '\x7b22736368656d61223a20312c20226964223a20227365742d6173696465222c20226b696f736b223a20226b31222c2022736571223a20332c20227265636f726465645f6174223a2022323032362d30312d33315432323a30303a30305a222c202270726f746f636f6c223a202276616c766573222c20226f7574636f6d65223a20227265666572222c202268656172745f726174655f62706d223a2037302e352c20227369746573223a205b7b2273697465223a2022616f72746963222c2022737461747573223a20226f6b222c202266696e64696e6773223a207b226d75726d7572223a207b2270726f626162696c697479223a20302e312c20227468726573686f6c64223a20302e352c2022706f736974697665223a2066616c73652c2022757365223a2022726566657272616c222c20226d6f64656c223a20226d75726d757240616263313233227d2c2022636164223a207b2270726f626162696c697479223a20302e312c20227468726573686f6c64223a20302e352c2022706f736974697665223a2066616c73652c2022757365223a20227265736561726368222c20226d6f64656c223a20226361644031227d7d7d2c207b2273697465223a202270756c6d6f6e617279222c2022737461747573223a20226f6b222c202266696e64696e6773223a207b226d75726d7572223a207b2270726f626162696c697479223a20302e312c20227468726573686f6c64223a20302e352c2022706f736974697665223a2066616c73652c2022757365223a2022726566657272616c222c20226d6f64656c223a20226d75726d757240616263313233227d2c2022636164223a207b2270726f626162696c697479223a20302e312c20227468726573686f6c64223a20302e352c2022706f736974697665223a2066616c73652c2022757365223a20227265736561726368222c20226d6f64656c223a20226361644031227d7d7d2c207b2273697465223a2022747269637573706964222c2022737461747573223a20226f6b222c202266696e64696e6773223a207b226d75726d7572223a207b2270726f626162696c697479223a20302e312c20227468726573686f6c64223a20302e352c2022706f736974697665223a2066616c73652c2022757365223a2022726566657272616c222c20226d6f64656c223a20226d75726d757240616263313233227d2c2022636164223a207b2270726f626162696c697479223a20302e312c20227468726573686f6c64223a20302e352c2022706f736974697665223a2066616c73652c2022757365223a20227265736561726368222c20226d6f64656c223a20226361644031227d7d7d2c207b2273697465223a20226d697472616c222c2022737461747573223a20226f6b222c202266696e64696e6773223a207b226d75726d7572223a207b2270726f626162696c697479223a20302e312c20227468726573686f6c64223a20302e352c2022706f736974697665223a2066616c73652c2022757365223a2022726566657272616c222c20226d6f64656c223a20226d75726d757240616263313233227d2c2022636164223a207b2270726f626162696c697479223a20302e312c20227468726573686f6c64223a20302e352c2022706f736974697665223a2066616c73652c2022757365223a20227265736561726368222c20226d6f64656c223a20226361644031227d7d7d5d2c202266696e64696e6773223a207b226d75726d7572223a207b2270726f626162696c697479223a20302e312c20227468726573686f6c64223a20302e352c2022706f736974697665223a2066616c73652c2022757365223a2022726566657272616c222c20226d6f64656c223a20226d75726d757240616263313233227d2c2022636164223a207b2270726f626162696c697479223a20302e312c20227468726573686f6c64223a20302e352c2022706f736974697665223a2066616c73652c2022757365223a20227265736561726368222c20226d6f64656c223a20226361644031227d7d2c202272656665727265645f6279223a205b2272687974686d225d2c20226167655f7965617273223a2037302c20226167655f67726f7570223a20226164756c74222c2022736578223a20226d616c65222c202272687974686d223a20226972726567756c6172222c2022736f756e645f6f7574636f6d65223a20226e6f7468696e675f666f756e64227d');
INSERT INTO public.set_aside VALUES (2, 'ef13a1163b23660e231e2c3e95b9b1358198906c40ad647b8ae61416403c915e', '2026-12-20 03:15:03.704623', 'hsagent/v1/k1/exam', 'malformed referred_by.0: Input should be ''model'' or ''danger_sign''', 1613, '\x7b22736368656d61223a20312c20226964223a2022726573656e74222c20226b696f736b223a20226b31222c2022736571223a20342c20227265636f726465645f6174223a2022323032362d30312d33315432323a30303a30305a222c202270726f746f636f6c223a202276616c766573222c20226f7574636f6d65223a20227265666572222c202268656172745f726174655f62706d223a2037302e352c20227369746573223a205b7b2273697465223a2022616f72746963222c2022737461747573223a20226f6b222c202266696e64696e6773223a207b226d75726d7572223a207b2270726f626162696c697479223a20302e312c20227468726573686f6c64223a20302e352c2022706f736974697665223a2066616c73652c2022757365223a2022726566657272616c222c20226d6f64656c223a20226d75726d757240616263313233227d2c2022636164223a207b2270726f626162696c697479223a20302e312c20227468726573686f6c64223a20302e352c2022706f736974697665223a2066616c73652c2022757365223a20227265736561726368222c20226d6f64656c223a20226361644031227d7d7d2c207b2273697465223a202270756c6d6f6e617279222c2022737461747573223a20226f6b222c202266696e64696e6773223a207b226d75726d7572223a207b2270726f626162696c697479223a20302e312c20227468726573686f6c64223a20302e352c2022706f736974697665223a2066616c73652c2022757365223a2022726566657272616c222c20226d6f64656c223a20226d75726d757240616263313233227d2c2022636164223a207b2270726f626162696c697479223a20302e312c20227468726573686f6c64223a20302e352c2022706f736974697665223a2066616c73652c2022757365223a20227265736561726368222c20226d6f64656c223a20226361644031227d7d7d2c207b2273697465223a2022747269637573706964222c2022737461747573223a20226f6b222c202266696e64696e6773223a207b226d75726d7572223a207b2270726f626162696c697479223a20302e312c20227468726573686f6c64223a20302e352c2022706f736974697665223a2066616c73652c2022757365223a2022726566657272616c222c20226d6f64656c223a20226d75726d757240616263313233227d2c2022636164223a207b2270726f626162696c697479223a20302e312c20227468726573686f6c64223a20302e352c2022706f736974697665223a2066616c73652c2022757365223a20227265736561726368222c20226d6f64656c223a20226361644031227d7d7d2c207b2273697465223a20226d697472616c222c2022737461747573223a20226f6b222c202266696e64696e6773223a207b226d75726d7572223a207b2270726f626162696c697479223a20302e312c20227468726573686f6c64223a20302e352c2022706f736974697665223a2066616c73652c2022757365223a2022726566657272616c222c20226d6f64656c223a20226d75726d757240616263313233227d2c2022636164223a207b2270726f626162696c697479223a20302e312c20227468726573686f6c64223a20302e352c2022706f736974697665223a2066616c73652c2022757365223a20227265736561726368222c20226d6f64656c223a20226361644031227d7d7d5d2c202266696e64696e6773223a207b226d75726d7572223a207b2270726f626162696c697479223a20302e312c20227468726573686f6c64223a20302e352c2022706f736974697665223a2066616c73652c2022757365223a2022726566657272616c222c20226d6f64656c223a20226d75726d757240616263313233227d2c2022636164223a207b2270726f626162696c697479223a20302e312c20227468726573686f6c64223a20302e352c2022706f736974697665223a2066616c73652c2022757365223a20227265736561726368222c20226d6f64656c223a20226361644031227d7d2c202272656665727265645f6279223a205b2272687974686d225d2c20226167655f7965617273223a2037302c20226167655f67726f7570223a20226164756c74222c2022736578223a20226d616c65222c202272687974686d223a20226972726567756c6172222c2022736f756e645f6f7574636f6d65223a20226e6f7468696e675f666f756e64227d');
INSERT INTO public.sounds VALUES ('k1', 'referred-mitral', 'stored', '', '2026-12-20 03:15:03.700207', 782, '{"schema":1,"id":"referred-mitral","kiosk":"k1","part":"offer","exam_id":null,"size":782,"sha256":"05fdd49630599ed705d4d27989ac4fe1c42f15571e1ee727baf53cefd1a0fc62","s1_s":[],"s2_s":[[0.035,0.128]],"dropped":null}', '\x664c614300000022100010000002b80002b8007d00f0000003e886e1f4e1f33602168b5c7339f638323884000028200000007265666572656e6365206c6962464c414320312e342e3320323032333036323300000000fff87c080003e7023646ffb9ffb1ffa6ff92b4ac9526944fc80492b5acdf38955945cdc50bafe50890d333c4bd9a429253b3b2569ff3e410ca3642684fd9b4b74537c58da14e511e6dc3cd63796511f15b368ae61392049099809060a21888aae1102e362e7fc414b44d16f0906aa3baa1b2402807806034881b03a4ca88968c75c91288260893b16243cd3c7cb85466a4b98e8e0282005873c3a2e8b4e2cc1a68de4747d7f99faa62ecea8bfe5d27c229650e258c794f12e6b3352714a9587e947332de35b8eafb84e3468efb906b2dd08234cdcf053c68284950bb790285cde24aaa7e2334d3a2aa2c5512297f241049c47e0a12c79028949087f8af6224c03483327f2dfd614b3fb58c370a248b4b9459c979024894538d28b74b7523843cb52512a26dc590e9165213445251250f288355736e5258205b228a6c0c6cfc99aa561aa567cb8d1956924a384a914d694435cb3477a553628978c98bdcb7e0a82f901c37b17ce34c382420b1dad64d56bad0fbc11b5093082e657ba3a965b24adfc42ddc9355a54c9412c5820d84d1493c57096445f31274d0954391a5f5a066c44753a3124350d9cf40896b90f423793055569e75ac71681dbe343384881290caaabb88250237afc2ade461ac844c5da10fdc145da91189a34181223367e91d79d2e4bcce1aa1482c7484883834a85a2164122a7483690f0206c5d95ae7d76bd86305a9ca0f9739fd773cb7727aae09a6106b18d32acf6441c7dbb9e672316a7be943a44bcecaa54eb10b11c5aa12735054a08255ecab62f2dc4b59dec87aaa020b2742b5f00c169642b10849cb425572513dd484902caa7d0a35286492bc3c6144c5986a3f8dc3079061b8a6e2968c24e68435f277d8cdf12a10f156fe7233fd10637263420b2c1024470d142f8e64e13ea426ca3461c2f989ec9a4f17823a4f38b8520b0869cbd196be48c0910adb564a964218483279');
INSERT INTO public.users VALUES ('ada', '$argon2id$v=19$m=65536,t=3,p=4$4hATrnLvT8dciQbtdY6PPQ$9qMsfYhMXm8KLV2h0GegaQR40T1G9LdoNtyizfE9Q7E', true, false, NULL);
INSERT INTO public.users VALUES ('bo', '$argon2id$v=19$m=65536,t=3,p=4$iYd1bM5p1yFIvX37fUH3xA$zp1LFFG1zzObHum9sUtRJY6qSZLxCr7QrLokZhJCLX4', false, false, '["north"]');
SELECT pg_catalog.setval('public.access_log_number_seq', 3, true);
SELECT pg_catalog.setval('public.commands_number_seq', 2, true);
SELECT pg_catalog.setval('public.packages_number_seq', 1, false);
SELECT pg_catalog.setval('public.records_number_seq', 7, true);
SELECT pg_catalog.setval('public.reviews_number_seq', 3, true);
SELECT pg_catalog.setval('public.set_aside_number_seq', 2, true);
ALTER TABLE ONLY public.access_log
    ADD CONSTRAINT access_log_pkey PRIMARY KEY (number);
ALTER TABLE ONLY public.alembic_version
    ADD CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num);
ALTER TABLE ONLY public.attempts
    ADD CONSTRAINT attempts_pkey PRIMARY KEY (scope, attempt);
ALTER TABLE ONLY public.boards
    ADD CONSTRAINT boards_pkey PRIMARY KEY (kiosk, id);
ALTER TABLE ONLY public.boots
    ADD CONSTRAINT boots_pkey PRIMARY KEY (id, kiosk);
ALTER TABLE ONLY public.commands
    ADD CONSTRAINT commands_pkey PRIMARY KEY (number);
ALTER TABLE ONLY public.daily
    ADD CONSTRAINT daily_pkey PRIMARY KEY (kiosk, simulated, day);
ALTER TABLE ONLY public.erasures
    ADD CONSTRAINT erasures_pkey PRIMARY KEY (id, kiosk);
ALTER TABLE ONLY public.follow_ups
    ADD CONSTRAINT follow_ups_pkey PRIMARY KEY (record);
ALTER TABLE ONLY public.installation
    ADD CONSTRAINT installation_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.kiosks
    ADD CONSTRAINT kiosks_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.labels
    ADD CONSTRAINT labels_pkey PRIMARY KEY (label);
ALTER TABLE ONLY public.model_answers
    ADD CONSTRAINT model_answers_pkey PRIMARY KEY (record, model);
ALTER TABLE ONLY public.model_counts
    ADD CONSTRAINT model_counts_pkey PRIMARY KEY (model, kiosk, simulated);
ALTER TABLE ONLY public.packages
    ADD CONSTRAINT packages_pkey PRIMARY KEY (number);
ALTER TABLE ONLY public.pseudonym_key
    ADD CONSTRAINT pseudonym_key_pkey PRIMARY KEY (key);
ALTER TABLE ONLY public.records
    ADD CONSTRAINT records_pkey PRIMARY KEY (number);
ALTER TABLE ONLY public.reviews
    ADD CONSTRAINT reviews_pkey PRIMARY KEY (number);
ALTER TABLE ONLY public.series
    ADD CONSTRAINT series_pkey PRIMARY KEY (kiosk, id);
ALTER TABLE ONLY public.sessions
    ADD CONSTRAINT sessions_pkey PRIMARY KEY (digest);
ALTER TABLE ONLY public.set_aside
    ADD CONSTRAINT set_aside_pkey PRIMARY KEY (number);
ALTER TABLE ONLY public.sound_chunks
    ADD CONSTRAINT sound_chunks_pkey PRIMARY KEY (kiosk, id, "offset");
ALTER TABLE ONLY public.sounds
    ADD CONSTRAINT sounds_pkey PRIMARY KEY (kiosk, id);
ALTER TABLE ONLY public.tokens
    ADD CONSTRAINT tokens_pkey PRIMARY KEY (digest);
ALTER TABLE ONLY public.users
    ADD CONSTRAINT users_pkey PRIMARY KEY (name);
CREATE INDEX access_log_by_person ON public.access_log USING btree (who, at);
CREATE INDEX commands_by_kiosk ON public.commands USING btree (kiosk, number);
CREATE INDEX commands_by_package ON public.commands USING btree (package, state);
CREATE INDEX commands_due ON public.commands USING btree (due_at) WHERE (due_at IS NOT NULL);
CREATE UNIQUE INDEX commands_once ON public.commands USING btree (id);
CREATE INDEX daily_by_day ON public.daily USING btree (simulated, day);
CREATE INDEX erasures_by_kiosk ON public.erasures USING btree (kiosk);
CREATE INDEX erasures_by_purge ON public.erasures USING btree (purged_at);
CREATE UNIQUE INDEX packages_once ON public.packages USING btree (digest);
CREATE INDEX records_by_arrival ON public.records USING btree (received_at);
CREATE INDEX records_by_code ON public.records USING btree (code) WHERE (code IS NOT NULL);
CREATE INDEX records_by_exam ON public.records USING btree (exam_id, kiosk) WHERE (exam_id IS NOT NULL);
CREATE INDEX records_by_kiosk ON public.records USING btree (kiosk, kind, recorded_at, number);
CREATE INDEX records_by_reference ON public.records USING btree (reference) WHERE (reference IS NOT NULL);
CREATE INDEX records_by_status ON public.records USING btree (status, recorded_at, number);
CREATE INDEX records_by_time ON public.records USING btree (kind, recorded_at, number);
CREATE UNIQUE INDEX records_once ON public.records USING btree (kiosk, id);
CREATE INDEX records_simulated ON public.records USING btree (kind, recorded_at, number) WHERE simulated;
CREATE INDEX records_undated ON public.records USING btree (kiosk, boot_id, time_source) WHERE (boot_id IS NOT NULL);
CREATE INDEX referrals ON public.records USING btree (simulated, recorded_at, number, review, kiosk, urgent, danger, due_on, owner) WHERE (review IS NOT NULL);
CREATE INDEX reviews_by_record ON public.reviews USING btree (record);
CREATE INDEX series_to_mend ON public.series USING btree (ask_at) WHERE (ask_at IS NOT NULL);
CREATE UNIQUE INDEX set_aside_once ON public.set_aside USING btree (digest);
CREATE INDEX sounds_by_age ON public.sounds USING btree (state, updated_at);
