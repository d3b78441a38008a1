CREATE TABLE public.alembic_version (
    version_num character varying(32) NOT NULL
);
CREATE TABLE public.attempts (
    scope text NOT NULL,
    attempt text NOT NULL,
    at timestamp without time zone NOT NULL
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
    referred integer NOT NULL
);
CREATE TABLE public.installation (
    id text NOT NULL
);
CREATE TABLE public.kiosks (
    id text NOT NULL,
    connected boolean,
    last_seen timestamp without time zone,
    retired_at timestamp without time zone,
    backlog bigint,
    has_problems boolean,
    health text
);
CREATE TABLE public.labels (
    label text NOT NULL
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
    body text NOT NULL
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
    note text NOT NULL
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
    asks integer NOT NULL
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
CREATE TABLE public.tokens (
    digest text NOT NULL,
    name text NOT NULL,
    created_at timestamp without time zone NOT NULL
);
CREATE TABLE public.users (
    name text NOT NULL,
    password_hash text NOT NULL,
    admin boolean NOT NULL
);
ALTER TABLE ONLY public.commands ALTER COLUMN number SET DEFAULT nextval('public.commands_number_seq'::regclass);
ALTER TABLE ONLY public.packages ALTER COLUMN number SET DEFAULT nextval('public.packages_number_seq'::regclass);
ALTER TABLE ONLY public.records ALTER COLUMN number SET DEFAULT nextval('public.records_number_seq'::regclass);
ALTER TABLE ONLY public.reviews ALTER COLUMN number SET DEFAULT nextval('public.reviews_number_seq'::regclass);
ALTER TABLE ONLY public.set_aside ALTER COLUMN number SET DEFAULT nextval('public.set_aside_number_seq'::regclass);
INSERT INTO public.alembic_version VALUES ('0001');
INSERT INTO public.boots VALUES ('boot-1', 'k1', '2024-01-05 09:58:20', 'corrected');
INSERT INTO public.commands VALUES (1, 'e17b1113-a795-4a23-a6ad-38c058a5dc91', 'k1', 'install_model', '{"schema":1,"id":"e17b1113-a795-4a23-a6ad-38c058a5dc91","action":"install_model","signed":{"format":1,"manifest":"{\"label\":\"murmur\",\"model\":\"murmur@2\",\"serial\":2,\"files\":[{\"name\":\"model.json\",\"size\":2,\"sha256\":\"44136fa355b3678a1146ad16f7e8649e94fb4fc21fe77e8310c060f61caaff8a\"}]}","signature":"dHCWIKPltK50/+sGbVE396DiWWDSp8/91W86aIxe/bwuyONXolKe1zNFObfAc/LJE0pB/IsIS56iDKPdwlBKCQ=="}}', 'murmur', 1, 'ada', 'waiting', '', '2024-01-05 10:00:00', NULL, false, '2024-01-05 10:00:00', 0);
INSERT INTO public.daily VALUES ('k1', false, '2024-01-05', 1, 0, 1, 1);
INSERT INTO public.daily VALUES ('k1', false, '2021-03-04', 1, 1, 0, 0);
INSERT INTO public.installation VALUES ('b0dee629c8c85248a7384df1');
INSERT INTO public.kiosks VALUES ('k1', false, '2024-01-05 10:00:00', NULL, 0, false, '{"schema":1,"kiosk":"k1","sent_at":"2024-01-05T10:00:00Z","clock":{"trusted":true,"boot_id":"boot-1","monotonic_s":100.0},"series":"0","last_seq":4,"delivered_seq":4,"backlog":0,"versions":{},"models":{"murmur":"murmur@abc123"},"device":null,"device_state":null,"simulated":false,"gaps":0,"overruns":0,"uptime_s":0.0,"temperature_c":null,"disk_free_mb":null,"problems":{}}');
INSERT INTO public.labels VALUES ('cad');
INSERT INTO public.labels VALUES ('murmur');
INSERT INTO public.packages VALUES (1, '2331045447d92c51e75ae3567e4d06742b976b079fd606f1576cc9f28c4d7bf0', 'murmur', 'murmur@2', 2, 2, '2024-01-05 10:00:00', '\x7b22666f726d6174223a312c226d616e6966657374223a227b5c226c6162656c5c223a5c226d75726d75725c222c5c226d6f64656c5c223a5c226d75726d757240325c222c5c2273657269616c5c223a322c5c2266696c65735c223a5b7b5c226e616d655c223a5c226d6f64656c2e6a736f6e5c222c5c2273697a655c223a322c5c227368613235365c223a5c22343431333666613335356233363738613131343661643136663765383634396539346662346663323166653737653833313063303630663631636161666638615c227d5d7d222c227369676e6174757265223a2264484357494b506c744b35302f2b734762564533393644695757445370382f3931573836614978652f627775794f4e586f6c4b65317a4e464f626641632f4c4a453070422f49734953353669444b5064776c424b43513d3d227d0a7b7d');
INSERT INTO public.records VALUES (1, 'k1', 'site', 'result', 'ok', false, '2024-01-05 09:30:00', 'kiosk', '2024-01-05 10:00:00', NULL, NULL, 'referred', NULL, false, NULL, '{"schema":1,"id":"site","kiosk":"k1","seq":1,"series":"0","recorded_at":"2024-01-05T09:30:00Z","clock":null,"recorded_as":null,"status":"ok","reason":null,"fault":null,"duration_s":0.0,"usable_s":0.0,"heart_rate_bpm":71.5,"gaps":0,"findings":{"murmur":{"probability":0.1,"threshold":0.5,"positive":false,"use":"referral","model":"murmur@abc123","population":null,"class":null,"probabilities":null}},"skipped":{},"simulated":false,"site":"aortic","exam_id":"referred","recording":null,"battery":{"percent":80}}');
INSERT INTO public.records VALUES (3, 'k1', 'undated', 'result', 'poor_signal', false, '2021-03-04 05:06:07', 'unknown', '2024-01-05 10:00:00', 'boot-0', 60, NULL, NULL, false, NULL, '{"schema":1,"id":"undated","kiosk":"k1","seq":4,"series":"0","recorded_at":"2021-03-04T05:06:07Z","clock":{"trusted":false,"boot_id":"boot-0","monotonic_s":60.0},"recorded_as":null,"status":"poor_signal","reason":null,"fault":null,"duration_s":0.0,"usable_s":0.0,"heart_rate_bpm":71.5,"gaps":0,"findings":{},"skipped":{},"simulated":false,"site":null,"exam_id":null,"recording":null}');
INSERT INTO public.records VALUES (2, 'k1', 'referred', 'exam', 'refer', false, '2024-01-05 09:30:00', 'kiosk', '2024-01-05 10:00:00', NULL, NULL, NULL, 'p-17', true, 'confirmed', '{"schema":1,"id":"referred","kiosk":"k1","seq":2,"series":"0","recorded_at":"2024-01-05T09:30:00Z","clock":null,"recorded_as":null,"reference":"P-17","age_group":null,"protocol":"valves","outcome":"refer","reason":null,"fault":null,"interrupted":false,"simulated":false,"heart_rate_bpm":70.5,"findings":{"murmur":{"probability":0.9,"threshold":0.5,"positive":true,"use":"referral","model":"murmur@abc123","population":null,"class":null,"probabilities":null},"cad":{"probability":0.9,"threshold":0.5,"positive":true,"use":"research","model":"c@1","population":null,"class":null,"probabilities":null}},"skipped":{},"sites":[{"site":"aortic","status":"ok","result_id":null,"attempts":0,"reason":null,"fault":null,"usable_s":0.0,"heart_rate_bpm":70.0,"findings":{"murmur":{"probability":0.9,"threshold":0.5,"positive":true,"use":"referral","model":"murmur@abc123","population":null,"class":null,"probabilities":null},"cad":{"probability":0.9,"threshold":0.5,"positive":true,"use":"research","model":"c@1","population":null,"class":null,"probabilities":null}}},{"site":"mitral","status":"poor_signal","result_id":null,"attempts":0,"reason":"Hold the head still.","fault":null,"usable_s":0.0,"heart_rate_bpm":null,"findings":{}},{"site":"tricuspid","status":"skipped","result_id":null,"attempts":0,"reason":null,"fault":null,"usable_s":0.0,"heart_rate_bpm":null,"findings":{}}]}');
INSERT INTO public.reviews VALUES (1, 2, 'ada', '2024-01-05 10:00:00', 'confirmed', 'Echo shows a leak');
INSERT INTO public.series VALUES ('k1', '0', 4, 4, '[[3, 3]]', '[]', 1, 0, '2024-01-05 10:00:00', 0);
INSERT INTO public.set_aside VALUES (1, '0ffa35415f9d48eebac62e37db8b12692f8e32f27b185872b2ff1d45b7beac94', '2024-01-05 10:00:00', 'hsagent/v1/k1/result', 'malformed result: Invalid JSON: key must be a string at line 1 column 2', 5, '\x7b6f6f7073');
INSERT INTO public.tokens VALUES ('3416b1c8d4a820ffaf0d8b4e4ba300b31210ee73c2f93b3d280a84af25caca40', 'registry', '2024-01-05 10:00:00');
INSERT INTO public.users VALUES ('ada', '$argon2id$v=19$m=65536,t=3,p=4$SCdAAqSfMlu8Uz8VDWq2+Q$TRDZfO2ykb3IROfYcxoCxPhpEQcxvPbp/kD9AT+JL20', true);
SELECT pg_catalog.setval('public.commands_number_seq', 1, true);
SELECT pg_catalog.setval('public.packages_number_seq', 1, true);
SELECT pg_catalog.setval('public.records_number_seq', 3, true);
SELECT pg_catalog.setval('public.reviews_number_seq', 1, true);
SELECT pg_catalog.setval('public.set_aside_number_seq', 1, true);
ALTER TABLE ONLY public.alembic_version
    ADD CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num);
ALTER TABLE ONLY public.attempts
    ADD CONSTRAINT attempts_pkey PRIMARY KEY (scope, attempt);
ALTER TABLE ONLY public.boots
    ADD CONSTRAINT boots_pkey PRIMARY KEY (id, kiosk);
ALTER TABLE ONLY public.commands
    ADD CONSTRAINT commands_pkey PRIMARY KEY (number);
ALTER TABLE ONLY public.daily
    ADD CONSTRAINT daily_pkey PRIMARY KEY (kiosk, simulated, day);
ALTER TABLE ONLY public.installation
    ADD CONSTRAINT installation_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.kiosks
    ADD CONSTRAINT kiosks_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.labels
    ADD CONSTRAINT labels_pkey PRIMARY KEY (label);
ALTER TABLE ONLY public.packages
    ADD CONSTRAINT packages_pkey PRIMARY KEY (number);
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
ALTER TABLE ONLY public.tokens
    ADD CONSTRAINT tokens_pkey PRIMARY KEY (digest);
ALTER TABLE ONLY public.users
    ADD CONSTRAINT users_pkey PRIMARY KEY (name);
CREATE INDEX commands_by_kiosk ON public.commands USING btree (kiosk, number);
CREATE INDEX commands_by_package ON public.commands USING btree (package, state);
CREATE INDEX commands_due ON public.commands USING btree (due_at) WHERE (due_at IS NOT NULL);
CREATE UNIQUE INDEX commands_once ON public.commands USING btree (id);
CREATE INDEX daily_by_day ON public.daily USING btree (simulated, day);
CREATE UNIQUE INDEX packages_once ON public.packages USING btree (digest);
CREATE INDEX records_by_arrival ON public.records USING btree (received_at);
CREATE INDEX records_by_exam ON public.records USING btree (exam_id, kiosk) WHERE (exam_id IS NOT NULL);
CREATE INDEX records_by_kiosk ON public.records USING btree (kiosk, kind, recorded_at, number);
CREATE INDEX records_by_reference ON public.records USING btree (reference) WHERE (reference IS NOT NULL);
CREATE INDEX records_by_status ON public.records USING btree (status, recorded_at, number);
CREATE INDEX records_by_time ON public.records USING btree (kind, recorded_at, number);
CREATE UNIQUE INDEX records_once ON public.records USING btree (kiosk, id);
CREATE INDEX records_simulated ON public.records USING btree (kind, recorded_at, number) WHERE simulated;
CREATE INDEX records_undated ON public.records USING btree (kiosk, boot_id, time_source) WHERE (boot_id IS NOT NULL);
CREATE INDEX referrals ON public.records USING btree (simulated, recorded_at, number, review) WHERE (review IS NOT NULL);
CREATE INDEX reviews_by_record ON public.reviews USING btree (record);
CREATE INDEX series_to_mend ON public.series USING btree (ask_at) WHERE (ask_at IS NOT NULL);
CREATE UNIQUE INDEX set_aside_once ON public.set_aside USING btree (digest);
