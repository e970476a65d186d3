package pgcatalog

// The relations that list what pgknn does not have. They are empty, but clients join them.

func init() {
	table(1261, "pg_auth_members", `roleid:oid member:oid grantor:oid admin_option:bool`, none)
	table(2964, "pg_db_role_setting", `setdatabase:oid setrole:oid setconfig:_text`, none)
	table(826, "pg_default_acl", `oid:oid defaclrole:oid defaclnamespace:oid defaclobjtype:char
		defaclacl:_aclitem`, none)
	table(3501, "pg_enum", `oid:oid enumtypid:oid enumsortorder:float4 enumlabel`, none)
	table(3466, "pg_event_trigger", `oid:oid evtname evtevent evtowner:oid evtfoid:oid evtenabled:char
		evttags:_text`, none)
	table(2328, "pg_foreign_data_wrapper", `oid:oid fdwname fdwowner:oid fdwhandler:oid fdwvalidator:oid
		fdwacl:_aclitem fdwoptions:_text`, none)
	table(1417, "pg_foreign_server", `oid:oid srvname srvowner:oid srvfdw:oid srvtype:text srvversion:text
		srvacl:_aclitem srvoptions:_text`, none)
	table(3118, "pg_foreign_table", `ftrelid:oid ftserver:oid ftoptions:_text`, none)
	table(2611, "pg_inherits", `inhrelid:oid inhparent:oid inhseqno:int4 inhdetachpending:bool`, none)
	table(2616, "pg_opclass", `oid:oid opcmethod:oid opcname opcnamespace:oid opcowner:oid opcfamily:oid opcintype:oid
		opcdefault:bool opckeytype:oid`, none)
	table(3350, "pg_partitioned_table", `partrelid:oid partstrat:char partnatts:int2 partdefid:oid partattrs:int2vector
		partclass:oidvector partcollation:oidvector partexprs:pg_node_tree`, none)
	table(3256, "pg_policy", `oid:oid polname polrelid:oid polcmd:char polpermissive:bool polroles:_oid
		polqual:pg_node_tree polwithcheck:pg_node_tree`, none)
	table(6104, "pg_publication", `oid:oid pubname pubowner:oid puballtables:bool pubinsert:bool pubupdate:bool
		pubdelete:bool pubtruncate:bool pubviaroot:bool`, none)
	table(6237, "pg_publication_namespace", `oid:oid pnpubid:oid pnnspid:oid`, none)
	table(6106, "pg_publication_rel", `oid:oid prpubid:oid prrelid:oid prqual:pg_node_tree prattrs:int2vector`, none)
	table(3541, "pg_range", `rngtypid:oid rngsubtype:oid rngmultitypid:oid rngcollation:oid rngsubopc:oid
		rngcanonical:regproc rngsubdiff:regproc`, none)
	table(2396, "pg_shdescription", `objoid:oid classoid:oid description:text`, none)
	table(3381, "pg_statistic_ext", `oid:oid stxrelid:oid stxname stxnamespace:oid stxowner:oid stxstattarget:int4
		stxkeys:int2vector stxkind:_char stxexprs:pg_node_tree`, none)
	table(2620, "pg_trigger", `oid:oid tgrelid:oid tgparentid:oid tgname tgfoid:oid tgtype:int2 tgenabled:char
		tgisinternal:bool tgconstrrelid:oid tgconstrindid:oid tgconstraint:oid tgdeferrable:bool tginitdeferred:bool
		tgnargs:int2 tgattr:int2vector tgargs:bytea tgqual:pg_node_tree tgoldtable tgnewtable`, none)
	view(12073, "pg_locks", `locktype:text database:oid relation:oid page:int4 tuple:int2 virtualxid:text
		transactionid:xid classid:oid objid:oid objsubid:int2 virtualtransaction:text pid:int4 mode:text granted:bool
		fastpath:bool waitstart:timestamptz`, none)
	view(12038, "pg_matviews", `schemaname matviewname matviewowner tablespace hasindexes:bool ispopulated:bool
		definition:text`, none)
	view(12253, "pg_stat_gssapi", `pid:int4 gss_authenticated:bool principal:text encrypted:bool`, none)
	view(12053, "pg_stats", `schemaname tablename attname inherited:bool null_frac:float4 avg_width:int4
		n_distinct:float4 most_common_vals:_text most_common_freqs:_float4 histogram_bounds:_text correlation:float4
		most_common_elems:_text most_common_elem_freqs:_float4 elem_count_histogram:_float4`, none)
	table(2602, "pg_amop", `oid:oid amopfamily:oid amoplefttype:oid amoprighttype:oid amopstrategy:int2
		amoppurpose:char amopopr:oid amopmethod:oid amopsortfamily:oid`, none)
	table(2603, "pg_amproc", `oid:oid amprocfamily:oid amproclefttype:oid amprocrighttype:oid amprocnum:int2
		amproc:regproc`, none)
	table(2607, "pg_conversion", `oid:oid conname connamespace:oid conowner:oid conforencoding:int4 contoencoding:int4
		conproc:regproc condefault:bool`, none)
	table(3394, "pg_init_privs", `objoid:oid classoid:oid objsubid:int4 privtype:char initprivs:_aclitem`, none)
	table(2995, "pg_largeobject_metadata", `oid:oid lomowner:oid lomacl:_aclitem`, none)
	table(2753, "pg_opfamily", `oid:oid opfmethod:oid opfname opfnamespace:oid opfowner:oid`, none)
	table(6100, "pg_subscription", `oid:oid subdbid:oid subskiplsn:text subname subowner:oid subenabled:bool
		subbinary:bool substream:bool subtwophasestate:char subdisableonerr:bool subconninfo:text subslotname
		subsynccommit:text subpublications:_text`, none)
	table(3576, "pg_transform", `oid:oid trftype:oid trflang:oid trffromsql:regproc trftosql:regproc`, none)
	table(3602, "pg_ts_config", `oid:oid cfgname cfgnamespace:oid cfgowner:oid cfgparser:oid`, none)
	table(3600, "pg_ts_dict", `oid:oid dictname dictnamespace:oid dictowner:oid dicttemplate:oid
		dictinitoption:text`, none)
	table(3601, "pg_ts_parser", `oid:oid prsname prsnamespace:oid prsstart:regproc prstoken:regproc prsend:regproc
		prsheadline:regproc prslextype:regproc`, none)
	table(3764, "pg_ts_template", `oid:oid tmplname tmplnamespace:oid tmplinit:regproc tmpllexize:regproc`, none)
	view(12099, "pg_seclabels", `objoid:oid classoid:oid objsubid:int4 objtype:text objnamespace:oid objname:text
		provider:text label:text`, none)
}
