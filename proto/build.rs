//! Compiles the `.proto` files with protox, so that nobody needs protoc.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=ovate");
    let services = ["ovate/v1/jobs.proto", "ovate/v1/members.proto"];
    let descriptors = protox::compile(services, ["."])?;
    let mut config = prost_build::Config::new();
    config
        .btree_map(["."])
        .bytes(["."])
        // Options and specs may hold secrets.
        .skip_debug([".ovate.v1.Step", ".ovate.v1.IngestionSpec"]);
    #[cfg(feature = "grpc")]
    config.service_generator(tonic_prost_build::configure().service_generator());
    Ok(config.compile_fds(descriptors)?)
}
