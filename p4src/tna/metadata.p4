// What the stages hand to one another.

// The PCIe port: 192 on a Tofino 1 with two pipes, 320 with four, 0 on Tofino 2.
#ifndef P4CERT_CPU_PORT
#if __TARGET_TOFINO__ == 2
#define P4CERT_CPU_PORT 0
#else
#define P4CERT_CPU_PORT 192
#endif
#endif

const p4cert_port_t CPU_PORT = P4CERT_CPU_PORT;

// Tofino counts a frame's checksum, which p4cert's sizes leave out.
const bit<32> FCS_BYTES = 4;

// Every packet reaches egress behind one of the two headers below.
const bit<8> PATH_DATA    = 0;
const bit<8> PATH_REQUEST = 1; // the agent's request for a report
const bit<8> PATH_MIRROR  = 2;

header bridge_t {
    bit<8>  path;
    bit<4>  pad;
    p4cert_port_t  ingress_port;
    p4cert_class_t class;
}

const bit<32> BRIDGE_BYTES = 3;

// The mirror session must cut its copies to this header's 19 bytes.
header mirrored_t {
    bit<8>  path;
    bit<32> node;
    bit<16> ingress_port;
    bit<16> egress_port;
    bit<8>  queue;
    bit<24> occupancy;
    bit<48> time_ns;
}

const MirrorType_t MIRROR_REPORT  = 1;
const MirrorId_t   REPORT_SESSION = 100; // Tofino 2 has only 256

struct ingress_headers_t {
    packet_out_t packet_out;
    bridge_t     bridge;
    ethernet_t   ethernet;
    ipv4_t       ipv4;
}

struct ingress_metadata_t {
    origin_t   origin;
    p4cert_port_t     port;
    bool       has_queue;
    settings_t settings;
    // The IPv4 checksum, less the words that the pipeline changes.
    bit<16>    residual;
}

struct egress_headers_t {
    bridge_t    bridge;
    mirrored_t  mirrored;
    packet_in_t packet_in;
    ethernet_t  report_ethernet;
    ipv4_t      report_ipv4;
    udp_t       report_udp;
    report_t    report;
}

struct egress_metadata_t {
    int_config_t config;
    MirrorId_t   session;
    mirrored_t   reading;
    // The present, and one interval ago, in steps of 1,024 ns that pass for microseconds. They wrap.
    int<32>      now;
    int<32>      horizon;
}
