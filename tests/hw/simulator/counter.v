// Answers each read with a word made of its address, and holds that. `echo` follows `marker` late.
module counter (
    input             clk,
    input             marker,
    input      [23:0] address,
    output reg [15:0] data = 0,
    output            never,
    output            echo
);
    reg [19:0] markers = 0;

    assign never = 0;
    assign echo  = markers[19] && address == 0;

    always @(posedge clk) markers <= {markers, marker};
    always_latch if (marker) data = address / 2 * 40503 + 1;
endmodule
