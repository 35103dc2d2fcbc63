// One 32-bit word of zlib's CRC-32, low byte first. The state is the complement of the CRC.
module sensorbench_crc32 (
    input  wire [31:0] state,
    input  wire [31:0] word,
    output wire [31:0] next_state
);
    // Which bits of (state ^ word) make up one bit of the result. Worked out when elaborating,
    // so that synthesis sees a flat parity and not a chain 32 gates deep.
    function [31:0] taps(input integer result_bit);
        integer from, shift;
        reg [31:0] crc;
        for (from = 0; from < 32; from = from + 1) begin
            crc = 32'd1 << from;
            for (shift = 0; shift < 32; shift = shift + 1)
                crc = (crc >> 1) ^ (crc[0] ? 32'hEDB88320 : 32'd0);
            taps[from] = crc[result_bit];
        end
    endfunction

    genvar k;
    generate
        for (k = 0; k < 32; k = k + 1) begin : parity
            localparam [31:0] TAPS = taps(k);
            assign next_state[k] = ^((state ^ word) & TAPS);
        end
    endgenerate
endmodule
