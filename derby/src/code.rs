//! The code points that we use, each with its name in the DRDA standard.

// Commands.
pub(crate) const EXCHANGE_ATTRIBUTES: u16 = 0x1041; // EXCSAT
pub(crate) const ACCESS_SECURITY: u16 = 0x106D; // ACCSEC
pub(crate) const CHECK_SECURITY: u16 = 0x106E; // SECCHK
pub(crate) const ACCESS_DATABASE: u16 = 0x2001; // ACCRDB
pub(crate) const CONTINUE_QUERY: u16 = 0x2006; // CNTQRY
pub(crate) const EXECUTE: u16 = 0x200B; // EXCSQLSTT
pub(crate) const OPEN_QUERY: u16 = 0x200C; // OPNQRY
pub(crate) const PREPARE: u16 = 0x200D; // PRPSQLSTT
pub(crate) const COMMIT: u16 = 0x200E; // RDBCMM
pub(crate) const ROLL_BACK: u16 = 0x200F; // RDBRLLBCK

// Their parameters.
pub(crate) const TYPE_DEFINITION: u16 = 0x002F; // TYPDEFNAM
pub(crate) const TYPE_OVERRIDES: u16 = 0x0035; // TYPDEFOVR
pub(crate) const PRODUCT: u16 = 0x112E; // PRDID
pub(crate) const USER: u16 = 0x11A0; // USRID
pub(crate) const PASSWORD: u16 = 0x11A1; // PASSWORD
pub(crate) const SECURITY_MECHANISM: u16 = 0x11A2; // SECMEC
pub(crate) const MANAGER_LEVELS: u16 = 0x1404; // MGRLVLLS
pub(crate) const UNICODE_MANAGER: u16 = 0x1C08; // UNICODEMGR
pub(crate) const ACCESS_MANAGER: u16 = 0x210F; // RDBACCCL
pub(crate) const DATABASE_NAME: u16 = 0x2110; // RDBNAM
pub(crate) const SECTION: u16 = 0x2113; // PKGNAMCSN
pub(crate) const BLOCK_SIZE: u16 = 0x2114; // QRYBLKSZ
pub(crate) const CORRELATION_TOKEN: u16 = 0x2135; // CRRTKN
pub(crate) const RETURN_BLOBS: u16 = 0x2148; // RTNEXTDTA
pub(crate) const QUERY_INSTANCE: u16 = 0x215B; // QRYINSID
pub(crate) const SQL_MANAGER: u16 = 0x2407; // SQLAM

// Data.
pub(crate) const VALUE_TYPES: u16 = 0x0010; // FDODSC
pub(crate) const BLOB: u16 = 0x146C; // EXTDTA
pub(crate) const VALUE_BYTES: u16 = 0x147A; // FDODTA
pub(crate) const SECURITY_OFFERED: u16 = 0x14AC; // ACCSECRD
pub(crate) const STATUS: u16 = 0x2408; // SQLCARD
pub(crate) const VALUES: u16 = 0x2412; // SQLDTA
pub(crate) const STATEMENT: u16 = 0x2414; // SQLSTT
pub(crate) const QUERY_DESCRIPTION: u16 = 0x241A; // QRYDSC
pub(crate) const QUERY_DATA: u16 = 0x241B; // QRYDTA

// Reply messages, and their parameters.
pub(crate) const SEVERITY: u16 = 0x1149; // SVRCOD
pub(crate) const SECURITY_CHECK_CODE: u16 = 0x11A4; // SECCHKCD
pub(crate) const SECURITY_CHECKED: u16 = 0x1219; // SECCHKRM
pub(crate) const QUERY_OPENED: u16 = 0x2205; // OPNQRYRM
pub(crate) const QUERY_ENDED: u16 = 0x220B; // ENDQRYRM
pub(crate) const DATABASE_NOT_FOUND: u16 = 0x2211; // RDBNFNRM
pub(crate) const NOT_AUTHORIZED: u16 = 0x22CB; // RDBATHRM

/// The parts of the protocol that we ask for: AGENT, SQLAM, RDB and SECMGR.
pub(crate) const MANAGERS: [u16; 4] = [0x1403, SQL_MANAGER, 0x240F, 0x1440];
/// The encodings of single-width and mixed-width text: CCSIDSBC and CCSIDMBC.
pub(crate) const CHARACTER_SETS: [u16; 2] = [0x119C, 0x119E];
