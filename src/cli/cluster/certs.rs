//! `ovate certs`.

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::path::Path;
use std::time::{Duration, SystemTime};

use ovate_common::certs::{AUTHORITY_FILE, Role, TOKEN_FILE};
use ovate_common::{Error, Result};
use rcgen::ExtendedKeyUsagePurpose::{ClientAuth, ServerAuth};
use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair, KeyUsagePurpose,
};
use uuid::Uuid;

use super::args::Certs;
use crate::cli::console;

const DAY: Duration = Duration::from_secs(24 * 60 * 60);
const LOOPBACK: [&str; 3] = ["localhost", "127.0.0.1", "::1"];

pub(crate) fn run(args: &Certs) -> Result<()> {
    let folder = &args.folder;
    let files = make(args).map_err(|error| Error::usage(error).at("a certificate"))?;
    let present: Vec<_> = files
        .iter()
        .filter(|it| folder.join(&it.0).exists())
        .collect();
    match present.first() {
        Some(_) if args.if_absent && present.len() == files.len() => return Ok(()),
        Some((name, _)) => {
            let advice = "it exists, and a cluster may be using it; name a new folder";
            return Err(Error::failed(advice).at(folder.join(name).display()));
        }
        None => {}
    }
    for (name, text) in &files {
        let file = folder.join(name);
        write(&file, text).map_err(|error| Error::from(error).at(file.display()))?;
    }
    let (folder, days) = (folder.display(), args.days);
    console::say(&format!(
        "Made certificates for {days} days, and a token, in {folder}; start each process with \
         `--tls {folder}`. Clients need only {AUTHORITY_FILE} and {TOKEN_FILE}"
    ));
    Ok(())
}

/// Each file's name and text. The authority's key is not among them, so nobody can sign with it.
fn make(args: &Certs) -> Result<Vec<(String, String)>, rcgen::Error> {
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    let certificate = |subject: &str, names: Vec<String>| {
        let mut params = CertificateParams::new(names)?;
        params.distinguished_name.push(DnType::CommonName, subject);
        // From yesterday, for machines whose clocks are behind.
        params.not_before = rcgen::date_time_ymd(1970, 1, 1) + now - DAY;
        params.not_after = params.not_before + DAY * (u32::from(args.days.get()) + 1);
        Ok::<_, rcgen::Error>(params)
    };
    let name = format!("Ovate cluster {}", Uuid::new_v4().as_fields().0);
    let mut params = certificate(&name, Vec::new())?;
    params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    params.key_usages = vec![KeyUsagePurpose::KeyCertSign];
    let authority = CertifiedIssuer::self_signed(params, KeyPair::generate()?)?;

    let mut files = vec![(AUTHORITY_FILE.to_owned(), authority.pem())];
    for role in [Role::Coordinator, Role::Executor] {
        let mut names = vec![role.name()];
        if let Role::Coordinator = role {
            let hosts = args.hosts.iter().map(|it| it.trim_matches(['[', ']']));
            names.extend(hosts.chain(LOOPBACK).map(str::to_owned));
        }
        let mut params = certificate(&role.name(), names)?;
        params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        params.extended_key_usages = vec![ServerAuth, ClientAuth];
        params.use_authority_key_identifier_extension = true;
        let key = KeyPair::generate()?;
        let signed = params.signed_by(&key, &authority)?;
        files.push((format!("{}.pem", role.stem()), signed.pem()));
        files.push((format!("{}.key", role.stem()), key.serialize_pem()));
    }
    let token = [Uuid::new_v4(), Uuid::new_v4()].map(|half| half.simple().to_string());
    files.push((TOKEN_FILE.to_owned(), token.concat() + "\n"));
    Ok(files)
}

/// Only its owner may read a key or the token.
fn write(file: &Path, text: &str) -> std::io::Result<()> {
    fs::create_dir_all(file.parent().unwrap_or(file))?;
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    if file.extension().is_none_or(|extension| extension != "pem") {
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    }
    let mut file = options.write(true).create_new(true).open(file)?;
    file.write_all(text.as_bytes())?;
    file.sync_all()
}
