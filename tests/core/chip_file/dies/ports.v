// A port of each kind but I2C. Its six pixels are what its registers hold.
module ports (
    input         sclk, mosi, cs, enable, shift, shift_in, latch, first, next, clear, up,
    inout         sdio,
    input  [2:0]  address,
    output        miso, shift_out,
    output [11:0] data
);
    reg [7:0]  spi [0:127];
    reg [15:0] heard, three;
    reg [11:0] words [0:7];
    reg [39:0] chain, latched;
    reg [5:0]  counts [0:3];
    reg [7:0]  asked;
    reg [1:0]  pointer;
    reg        answers, answer, reply;
    integer    n, m;

    // Mode 3. Bit 7 of register 3 is stuck low.
    initial spi[0] = 8'hC3;
    always @(negedge cs) n = 0;
    always @(posedge sclk) if (!cs) begin
        heard = {heard[14:0], mosi};
        n = n + 1;
        if (n == 8) asked = heard[7:0];
        if (n == 16 && !asked[7]) spi[asked[6:0]] = heard[7:0] & (asked == 3 ? 8'h7F : 8'hFF);
    end
    always @(negedge sclk) reply <= !cs && n >= 8 && spi[asked[6:0]][15 - n];
    assign #15 miso = reply;

    // Mode 0 on the same clock, the lowest bit first, and one wire for both ways.
    always @(posedge enable) m = 0;
    always @(posedge sclk) if (enable) begin
        three[m] = sdio;
        m = m + 1;
        if (m == 16 && three[0]) words[three[3:1]] = three[15:4];
    end
    always @(negedge sclk or negedge enable)
        {answers, answer} <= {enable && m >= 4 && !three[0], words[three[3:1]][m - 4]};
    assign sdio = answers ? answer : 1'bz;

    always @(posedge shift) chain <= {chain[38:0], shift_in};
    always @(posedge latch) latched <= chain;
    assign shift_out = chain[39];

    always @(posedge first or posedge next) pointer <= first ? 0 : pointer + 1;
    always @(posedge clear or posedge up) counts[pointer] <= clear ? 0 : counts[pointer] + 1;

    assign data = address == 0 ? spi[2] : address == 1 ? {spi[4], spi[5]} : address == 2 ? words[6]
                : address == 3 ? latched[39:28] : address == 4 ? counts[2] : spi[9];
endmodule
