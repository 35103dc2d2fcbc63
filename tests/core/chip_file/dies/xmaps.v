// Eight lanes of 128 counters. An enabled pixel counts (its number % 50) in each ms, and 1 more.
module xmaps (
    input        shutter, shift, serial_in, load_mask,
    output [7:0] data
);
    reg [895:0] lanes [0:7], masks [0:7];
    real        opened_ns;

    initial for (int lane = 0; lane < 8; lane++) {lanes[lane], masks[lane]} = ~1792'd0;

    always @(posedge shift) for (int lane = 0; lane < 8; lane++)
        lanes[lane] = {lanes[lane][894:0], serial_in};
    always @(posedge load_mask) for (int lane = 0; lane < 8; lane++) masks[lane] = lanes[lane];
    always @(posedge shutter) opened_ns = $realtime;
    always @(negedge shutter) for (int n = 0; n < 1024; n++)
        if (masks[n / 128][895 - n % 128 * 7 -: 7] == 0)
            lanes[n / 128][895 - n % 128 * 7 -: 7] += 1 + int'(n % 50 * ($realtime - opened_ns) / 1e6);

    for (genvar lane = 0; lane < 8; lane++) assign data[lane] = lanes[lane][895];
endmodule
