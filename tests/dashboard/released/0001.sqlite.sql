BEGIN TRANSACTION;
CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL,
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "alembic_version" VALUES('0001');
CREATE TABLE attempts (
	scope TEXT NOT NULL,
	attempt TEXT NOT NULL,
	at DATETIME NOT NULL,
	PRIMARY KEY (scope, attempt)
);
CREATE TABLE boots (
	id TEXT NOT NULL,
	kiosk TEXT NOT NULL,
	started_at DATETIME NOT NULL,
	source TEXT NOT NULL,
	PRIMARY KEY (id, kiosk)
);
INSERT INTO "boots" VALUES('boot-1','k1','2024-01-05 09:58:20.000000','corrected');
CREATE TABLE commands (
	number INTEGER NOT NULL,
	id TEXT NOT NULL,
	kiosk TEXT NOT NULL,
	action TEXT NOT NULL,
	body TEXT NOT NULL,
	label TEXT,
	package BIGINT,
	user_name TEXT,
	state TEXT NOT NULL,
	detail TEXT NOT NULL,
	updated_at DATETIME NOT NULL,
	"offset" BIGINT,
	chunk_wanted BOOLEAN NOT NULL,
	due_at DATETIME,
	sends INTEGER NOT NULL,
	PRIMARY KEY (number)
);
INSERT INTO "commands" VALUES(1,'3247fad4-3e77-4ca7-90f2-867f15d5db05','k1','install_model','{"schema":1,"id":"3247fad4-3e77-4ca7-90f2-867f15d5db05","action":"install_model","signed":{"format":1,"manifest":"{\"label\":\"murmur\",\"model\":\"murmur@2\",\"serial\":2,\"files\":[{\"name\":\"model.json\",\"size\":2,\"sha256\":\"44136fa355b3678a1146ad16f7e8649e94fb4fc21fe77e8310c060f61caaff8a\"}]}","signature":"dHCWIKPltK50/+sGbVE396DiWWDSp8/91W86aIxe/bwuyONXolKe1zNFObfAc/LJE0pB/IsIS56iDKPdwlBKCQ=="}}','murmur',1,'ada','waiting','','2024-01-05 10:00:00.000000',NULL,0,'2024-01-05 10:00:00.000000',0);
CREATE TABLE daily (
	kiosk TEXT NOT NULL,
	simulated BOOLEAN NOT NULL,
	day DATE NOT NULL,
	recordings INTEGER NOT NULL,
	poor_signal INTEGER NOT NULL,
	assessed INTEGER NOT NULL,
	referred INTEGER NOT NULL,
	PRIMARY KEY (kiosk, simulated, day)
);
INSERT INTO "daily" VALUES('k1',0,'2024-01-05',1,0,1,1);
INSERT INTO "daily" VALUES('k1',0,'2021-03-04',1,1,0,0);
CREATE TABLE installation (
	id TEXT NOT NULL,
	PRIMARY KEY (id)
);
INSERT INTO "installation" VALUES('26823c32ff5133ba0d24583d');
CREATE TABLE kiosks (
	id TEXT NOT NULL,
	connected BOOLEAN,
	last_seen DATETIME,
	retired_at DATETIME,
	backlog BIGINT,
	has_problems BOOLEAN,
	health TEXT,
	PRIMARY KEY (id)
);
INSERT INTO "kiosks" VALUES('k1',0,'2024-01-05 10:00:00.000000',NULL,0,0,'{"schema":1,"kiosk":"k1","sent_at":"2024-01-05T10:00:00Z","clock":{"trusted":true,"boot_id":"boot-1","monotonic_s":100.0},"series":"0","last_seq":4,"delivered_seq":4,"backlog":0,"versions":{},"models":{"murmur":"murmur@abc123"},"device":null,"device_state":null,"simulated":false,"gaps":0,"overruns":0,"uptime_s":0.0,"temperature_c":null,"disk_free_mb":null,"problems":{}}');
CREATE TABLE labels (
	label TEXT NOT NULL,
	PRIMARY KEY (label)
);
INSERT INTO "labels" VALUES('cad');
INSERT INTO "labels" VALUES('murmur');
CREATE TABLE packages (
	number INTEGER NOT NULL,
	digest TEXT NOT NULL,
	label TEXT NOT NULL,
	model TEXT NOT NULL,
	serial BIGINT NOT NULL,
	size INTEGER NOT NULL,
	added_at DATETIME NOT NULL,
	data BLOB NOT NULL,
	PRIMARY KEY (number)
);
INSERT INTO "packages" VALUES(1,'2331045447d92c51e75ae3567e4d06742b976b079fd606f1576cc9f28c4d7bf0','murmur','murmur@2',2,2,'2024-01-05 10:00:00.000000',X'7B22666F726D6174223A312C226D616E6966657374223A227B5C226C6162656C5C223A5C226D75726D75725C222C5C226D6F64656C5C223A5C226D75726D757240325C222C5C2273657269616C5C223A322C5C2266696C65735C223A5B7B5C226E616D655C223A5C226D6F64656C2E6A736F6E5C222C5C2273697A655C223A322C5C227368613235365C223A5C22343431333666613335356233363738613131343661643136663765383634396539346662346663323166653737653833313063303630663631636161666638615C227D5D7D222C227369676E6174757265223A2264484357494B506C744B35302F2B734762564533393644695757445370382F3931573836614978652F627775794F4E586F6C4B65317A4E464F626641632F4C4A453070422F49734953353669444B5064776C424B43513D3D227D0A7B7D');
CREATE TABLE records (
	number INTEGER NOT NULL,
	kiosk TEXT NOT NULL,
	id TEXT NOT NULL,
	kind TEXT NOT NULL,
	status TEXT NOT NULL,
	simulated BOOLEAN NOT NULL,
	recorded_at DATETIME NOT NULL,
	time_source TEXT NOT NULL,
	received_at DATETIME NOT NULL,
	boot_id TEXT,
	monotonic_s DOUBLE,
	exam_id TEXT,
	reference TEXT,
	assessed BOOLEAN NOT NULL,
	review TEXT,
	body TEXT NOT NULL,
	PRIMARY KEY (number)
);
INSERT INTO "records" VALUES(1,'k1','site','result','ok',0,'2024-01-05 09:30:00.000000','kiosk','2024-01-05 10:00:00.000000',NULL,NULL,'referred',NULL,0,NULL,'{"schema":1,"id":"site","kiosk":"k1","seq":1,"series":"0","recorded_at":"2024-01-05T09:30:00Z","clock":null,"recorded_as":null,"status":"ok","reason":null,"fault":null,"duration_s":0.0,"usable_s":0.0,"heart_rate_bpm":71.5,"gaps":0,"findings":{"murmur":{"probability":0.1,"threshold":0.5,"positive":false,"use":"referral","model":"murmur@abc123","population":null,"class":null,"probabilities":null}},"skipped":{},"simulated":false,"site":"aortic","exam_id":"referred","recording":null,"battery":{"percent":80}}');
INSERT INTO "records" VALUES(2,'k1','referred','exam','refer',0,'2024-01-05 09:30:00.000000','kiosk','2024-01-05 10:00:00.000000',NULL,NULL,NULL,'p-17',1,'confirmed','{"schema":1,"id":"referred","kiosk":"k1","seq":2,"series":"0","recorded_at":"2024-01-05T09:30:00Z","clock":null,"recorded_as":null,"reference":"P-17","age_group":null,"protocol":"valves","outcome":"refer","reason":null,"fault":null,"interrupted":false,"simulated":false,"heart_rate_bpm":70.5,"findings":{"murmur":{"probability":0.9,"threshold":0.5,"positive":true,"use":"referral","model":"murmur@abc123","population":null,"class":null,"probabilities":null},"cad":{"probability":0.9,"threshold":0.5,"positive":true,"use":"research","model":"c@1","population":null,"class":null,"probabilities":null}},"skipped":{},"sites":[{"site":"aortic","status":"ok","result_id":null,"attempts":0,"reason":null,"fault":null,"usable_s":0.0,"heart_rate_bpm":70.0,"findings":{"murmur":{"probability":0.9,"threshold":0.5,"positive":true,"use":"referral","model":"murmur@abc123","population":null,"class":null,"probabilities":null},"cad":{"probability":0.9,"threshold":0.5,"positive":true,"use":"research","model":"c@1","population":null,"class":null,"probabilities":null}}},{"site":"mitral","status":"poor_signal","result_id":null,"attempts":0,"reason":"Hold the head still.","fault":null,"usable_s":0.0,"heart_rate_bpm":null,"findings":{}},{"site":"tricuspid","status":"skipped","result_id":null,"attempts":0,"reason":null,"fault":null,"usable_s":0.0,"heart_rate_bpm":null,"findings":{}}]}');
INSERT INTO "records" VALUES(3,'k1','undated','result','poor_signal',0,'2021-03-04 05:06:07.000000','unknown','2024-01-05 10:00:00.000000','boot-0',60.0,NULL,NULL,0,NULL,'{"schema":1,"id":"undated","kiosk":"k1","seq":4,"series":"0","recorded_at":"2021-03-04T05:06:07Z","clock":{"trusted":false,"boot_id":"boot-0","monotonic_s":60.0},"recorded_as":null,"status":"poor_signal","reason":null,"fault":null,"duration_s":0.0,"usable_s":0.0,"heart_rate_bpm":71.5,"gaps":0,"findings":{},"skipped":{},"simulated":false,"site":null,"exam_id":null,"recording":null}');
CREATE TABLE reviews (
	number INTEGER NOT NULL,
	record BIGINT NOT NULL,
	user_name TEXT NOT NULL,
	at DATETIME NOT NULL,
	state TEXT NOT NULL,
	note TEXT NOT NULL,
	PRIMARY KEY (number)
);
INSERT INTO "reviews" VALUES(1,2,'ada','2024-01-05 10:00:00.000000','confirmed','Echo shows a leak');
CREATE TABLE series (
	kiosk TEXT NOT NULL,
	id TEXT NOT NULL,
	expected BIGINT NOT NULL,
	issued BIGINT NOT NULL,
	missing JSON NOT NULL,
	lost JSON NOT NULL,
	missing_count BIGINT NOT NULL,
	lost_count BIGINT NOT NULL,
	ask_at DATETIME,
	asks INTEGER NOT NULL,
	PRIMARY KEY (kiosk, id)
);
INSERT INTO "series" VALUES('k1','0',4,4,'[[3, 3]]','[]',1,0,'2024-01-05 10:00:00.000000',0);
CREATE TABLE sessions (
	digest TEXT NOT NULL,
	user_name TEXT NOT NULL,
	expires_at DATETIME NOT NULL,
	PRIMARY KEY (digest)
);
CREATE TABLE set_aside (
	number INTEGER NOT NULL,
	digest TEXT NOT NULL,
	received_at DATETIME NOT NULL,
	topic TEXT NOT NULL,
	reason TEXT NOT NULL,
	size INTEGER NOT NULL,
	payload BLOB NOT NULL,
	PRIMARY KEY (number)
);
INSERT INTO "set_aside" VALUES(1,'0ffa35415f9d48eebac62e37db8b12692f8e32f27b185872b2ff1d45b7beac94','2024-01-05 10:00:00.000000','hsagent/v1/k1/result','malformed result: Invalid JSON: key must be a string at line 1 column 2',5,X'7B6F6F7073');
CREATE TABLE tokens (
	digest TEXT NOT NULL,
	name TEXT NOT NULL,
	created_at DATETIME NOT NULL,
	PRIMARY KEY (digest)
);
INSERT INTO "tokens" VALUES('3416b1c8d4a820ffaf0d8b4e4ba300b31210ee73c2f93b3d280a84af25caca40','registry','2024-01-05 10:00:00.000000');
CREATE TABLE users (
	name TEXT NOT NULL,
	password_hash TEXT NOT NULL,
	admin BOOLEAN NOT NULL,
	PRIMARY KEY (name)
);
INSERT INTO "users" VALUES('ada','$argon2id$v=19$m=65536,t=3,p=4$/LpTU7g2FGPd9DuihFglsQ$0/xQyh0jKompeFSoiL/Tz1Q+UupL1sMdnaSRka4tOvs',1);
CREATE INDEX commands_by_kiosk ON commands (kiosk, number);
CREATE INDEX commands_by_package ON commands (package, state);
CREATE INDEX commands_due ON commands (due_at) WHERE due_at IS NOT NULL;
CREATE UNIQUE INDEX commands_once ON commands (id);
CREATE INDEX daily_by_day ON daily (simulated, day);
CREATE UNIQUE INDEX packages_once ON packages (digest);
CREATE INDEX records_by_arrival ON records (received_at);
CREATE INDEX records_by_exam ON records (exam_id, kiosk) WHERE exam_id IS NOT NULL;
CREATE INDEX records_by_kiosk ON records (kiosk, kind, recorded_at, number);
CREATE INDEX records_by_reference ON records (reference) WHERE reference IS NOT NULL;
CREATE INDEX records_by_status ON records (status, recorded_at, number);
CREATE INDEX records_by_time ON records (kind, recorded_at, number);
CREATE UNIQUE INDEX records_once ON records (kiosk, id);
CREATE INDEX records_simulated ON records (kind, recorded_at, number) WHERE simulated = 1;
CREATE INDEX records_undated ON records (kiosk, boot_id, time_source) WHERE boot_id IS NOT NULL;
CREATE INDEX referrals ON records (simulated, recorded_at, number, review) WHERE review IS NOT NULL;
CREATE INDEX reviews_by_record ON reviews (record);
CREATE INDEX series_to_mend ON series (ask_at) WHERE ask_at IS NOT NULL;
CREATE UNIQUE INDEX set_aside_once ON set_aside (digest);
COMMIT;
