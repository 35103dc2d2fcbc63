// Logs its pins in every clock to pins.txt, and answers with a word made of them.
module probe (
    input         clk,
    input         marker,
    input  [2:0]  clocks,
    input  [43:0] bus,
    input  [15:0] dac,
    input  [23:0] address,
    output [15:0] data,
    output        never,
    output        echo
);
    integer    log;
    reg [19:0] markers = 0;

    assign data  = bus[15:0] ^ bus[31:16] ^ bus[43:32] ^ dac;
    assign never = 0;
    assign echo  = markers[19];

    initial log = $fopen("pins.txt", "w");
    always @(posedge clk) begin
        markers <= {markers, marker};
        $fdisplay(log, "%0d %0d %0d", {bus, clocks, marker}, dac, address);
    end
endmodule
